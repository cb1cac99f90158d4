// The controls, and the requests that they make.

import { readNpz } from "./npz.js";
import { drawMap, drawPicture, element, percent, showPixel, showShares } from "./view.js";
import { fitFrames, setZoom } from "./zoom.js";

let model; // the chosen version's manifest
let tile; // {files, name, simulated}, with the files by their field in the form
let result;
let running = new AbortController();

function say(id, text) {
  Object.assign(element(id), { textContent: text ?? "", hidden: !text });
}

async function call(path, { headers = {}, ...options } = {}) {
  if (element("token").value) headers.Authorization = `Bearer ${element("token").value.trim()}`;
  const response = await fetch(path, { ...options, headers, signal: running.signal }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("The server cannot be reached, or the file cannot be read.");
  });
  element("sign-in").hidden = response.status !== 401;
  if (response.ok) return response;
  if (response.status === 401) throw new Error("Enter a valid token to use this server.");
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `The server answered ${response.status} ${response.statusText}.`);
}

// An event handler that takes over from whatever is still running, and shows its own failure.
const action = (work) => async (event) => {
  running.abort();
  running = new AbortController();
  say("error");
  try {
    await work(event);
  } catch (error) {
    if (error.name === "AbortError") return;
    say("status");
    say("error", error.message);
  }
};

const modelPath = () => `v1/models/${model.name}:${model.version}`;

function post(outputs, accept) {
  const query = new URLSearchParams({ outputs, smoothing: element("smoothing").value });
  if (element("matrix").value && !tile.simulated) query.set("matrix", element("matrix").value);
  const body = new FormData();
  for (const [field, file] of Object.entries(tile.files)) body.append(field, file, file.name ?? field);
  return call(`${modelPath()}/classify?${query}`, { method: "POST", body, headers: { Accept: accept } });
}

function clearResult() {
  result = undefined;
  element("result").hidden = element("download").disabled = true;
  say("warning");
  say("note");
  say("status");
}

// With a result on the page, only its labels are fetched again.
async function classify() {
  if (!tile || !model) return;
  say("status", `Classifying ${tile.name}...`);
  const everything = `labels,probabilities,confidence,picture${model.novelty ? ",novelty" : ""}`;
  const response = await post(result ? "labels" : everything, "application/x-npz");
  result = { ...result, ...readNpz(await response.arrayBuffer()), classes: model.classes };
  fitFrames(result.labels.shape);
  drawPicture(result);
  drawMap(result);
  showShares(result);
  element("result").hidden = element("download").disabled = false;
  say("warning", response.headers.get("X-Polcover-Warning"));
  say("note", response.headers.get("X-Polcover-Note")?.replaceAll("., ", ". "));
  const share = response.headers.get("X-Polcover-Novel-Share");
  const novel = share ? ` ${percent(share)} are novel: unlike anything that was labelled.` : "";
  say("status", `${tile.name}: ${result.labels.shape.join(" x ")} pixels, by ${model.name}:${model.version}.${novel}`);
}

async function useTile(files, name, simulated = false) {
  tile = { files, name, simulated };
  setZoom(1);
  clearResult();
  await classify();
}

async function takeSample() {
  await useTile({ tile: await (await call(`${modelPath()}/sample`)).blob() }, "Simulated sample", true);
}

async function chooseModel() {
  clearResult();
  model = undefined;
  element("choose").disabled = element("sample").disabled = true;
  model = await (await call(`v1/models/${element("model").value}`)).json();
  element("choose").disabled = element("sample").disabled = false;
  element("novelty-choice").hidden = !model.novelty;
  if (!model.novelty && element("show-novelty").checked) element("show-labels").checked = true;
  const layers = Object.values(model.matrix_kinds);
  const kinds = layers.length === 1 ? layers[0] : [];
  const before = element("matrix").value;
  element("matrix").replaceChildren(new Option("as the file says", ""), ...kinds.map((kind) => new Option(kind)));
  element("matrix").value = kinds.includes(before) ? before : "";
  element("smoothing").max = Math.max(32, model.smoothing.beta);
  element("beta").value = element("smoothing").value = model.smoothing.beta;
  await (tile?.simulated ? takeSample() : classify());
}

async function listModels() {
  const { models } = await (await call("v1/models")).json();
  if (!models.length) throw new Error("The registry has no models yet. Publish one with polcover train, then reload.");
  const references = models.flatMap(({ name, versions }) => [
    name,
    ...(versions.length > 1 ? versions.map((version) => `${name}:${version}`) : []),
  ]);
  element("model").replaceChildren(...references.map((reference) => new Option(reference)));
  await chooseModel();
}

async function download() {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await post("labels", "image/tiff")).blob());
  link.download = `${tile.name.replace(/\.\w+( \+ .*)?$/, "")}-map.tif`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function byChannel(files) {
  const channelOf = ({ name }) => name.match(/(?<![a-z])[hv]{2}(?![a-z])/gi)?.at(-1).toUpperCase();
  const named = Object.fromEntries(files.filter(channelOf).map((file) => [channelOf(file), file]));
  if (Object.keys(named).length === files.length) return named;
  throw new Error(
    "Several files must each have a different channel in their name, as scene_VV.tif and scene_VH.tif do. " +
      "For a folder of matrix planes, use polcover classify.",
  );
}

const useFiles = action(async (files) => {
  const name = files.map((file) => file.name).join(" + ");
  if (files.length) await useTile(files.length > 1 ? byChannel(files) : { tile: files[0] }, name);
});

element("model").onchange = action(chooseModel);
element("matrix").onchange = action(() => tile && useTile(tile.files, tile.name, tile.simulated));
element("smoothing").oninput = () => (element("beta").value = element("smoothing").value);
element("smoothing").onchange = action(classify);
element("sample").onclick = action(takeSample);
element("download").onclick = action(download);
element("choose").onclick = () => element("file").click();
element("file").onchange = ({ target }) => {
  useFiles([...target.files]);
  target.value = "";
};
element("sign-in").onsubmit = (event) => {
  event.preventDefault();
  action(listModels)();
};
for (const choice of document.getElementsByName("view")) choice.onchange = () => drawMap(result);
for (const canvas of document.querySelectorAll("canvas")) {
  canvas.onpointermove = (event) => result && showPixel(result, event);
  canvas.onpointerleave = () => result && showShares(result);
}
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    element("drop").classList.toggle("over", type === "dragover");
    if (type === "drop") useFiles([...event.dataTransfer.files]);
  });
}
action(listModels)();
