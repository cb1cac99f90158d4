// Lists the caller's jobs. Overviews are fetched, since an image's own request could carry no token.
const [token, message, main] = ["#token", "#message", "main"].map(name => document.querySelector(name));
const shown = new Map();
const item = text => Object.assign(document.createElement("li"), { textContent: text });

async function get(path) {
  const answer = await fetch(path, { headers: token.value ? { Authorization: `Bearer ${token.value.trim()}` } : {} });
  if (answer.status === 401) document.querySelector("#login").hidden = false;
  if (!answer.ok) throw new Error(answer.status === 401 ? "Give your token to see your jobs." : (await answer.json()).detail);
  return answer;
}

async function addMap(card, job) {
  const [picture, notes] = await Promise.all(["overview.png", "notes.json"].map(file => get(`jobs/${job.jobID}/results/${file}`)));
  Object.assign(card.querySelector("img"), { src: URL.createObjectURL(await picture.blob()), hidden: false });
  for (const { name, colour } of (await notes.json()).classes) card.querySelector(".legend").appendChild(item(name)).style.borderColor = colour;
}

function cardOf(job) {
  const card = shown.get(job.jobID) ?? document.querySelector("template").content.firstElementChild.cloneNode(true);
  shown.set(job.jobID, card);
  if (job.status === "successful" && card.className !== job.status) addMap(card, job).catch(() => shown.delete(job.jobID));
  card.className = job.status;
  card.querySelector("h2").textContent = job.scene;
  card.querySelector(".facts").textContent = `${job.model}, ${new Date(job.created).toLocaleString()}, ${job.jobID}`;
  card.querySelector(".state").textContent = `${job.status}: ${job.message}`;
  Object.assign(card.querySelector("progress"), { value: job.progress, hidden: job.status !== "running" });
  card.querySelector(".said").replaceChildren(...job.warnings.map(text => item(`Warning: ${text}.`)), ...job.notes.map(item));
  return card;
}

for (let last; ; await new Promise(done => setTimeout(done, 2000))) {
  try {
    const text = await (await get("jobs")).text(), { jobs, links } = JSON.parse(text);
    if (text !== last) main.replaceChildren(...jobs.map(cardOf));
    message.textContent = !jobs.length ? "There are no jobs." : links.length > 1 ? `These are the newest ${jobs.length}.` : "";
    last = text;
  } catch (error) {
    main.replaceChildren();
    [message.textContent, last] = [error.message, ""];
  }
}
