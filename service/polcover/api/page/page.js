// The controls, and the requests that they make.

import { chosenFolder, dropped } from "./files.js";
import { readNpz } from "./npz.js";
import { drawMap, drawPicture, element, percent, showPixel, showShares } from "./view.js";
import { fitFrames, setZoom } from "./zoom.js";

let model; // the chosen version's manifest
let tile; // {files, name, simulated}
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
  const period = element("dates").value.trim();
  if (period && !tile.simulated) query.set("dates", period);
  const body = new FormData();
  for (const file of tile.files) body.append("tile", file);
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
  const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
  say("warning", result.warnings?.data.map(sentence).join("\n"));
  say("note", result.notes?.data.join("\n"));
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
  const sample = await (await call(`${modelPath()}/sample`)).blob();
  await useTile([new File([sample], "sample.npz")], "Simulated sample", true);
}

function enableSources(enabled) {
  for (const id of ["choose", "choose-folder", "sample"]) element(id).disabled = !enabled;
}

async function chooseModel() {
  clearResult();
  model = undefined;
  enableSources(false);
  model = await (await call(`v1/models/${element("model").value}`)).json();
  enableSources(true);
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
  link.download = `${tile.name.replace(/\.\w+( (\+|and) .*)?$/, "")}-map.tif`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

async function useFiles(files) {
  const names = files.map((file) => file.name);
  if (files.length) await useTile(files, files.length > 2 ? `${names[0]} and ${files.length - 1} more` : names.join(" + "));
}

element("model").onchange = action(chooseModel);
element("matrix").onchange = element("dates").onchange = action(() => tile && useTile(tile.files, tile.name, tile.simulated));
element("smoothing").oninput = () => (element("beta").value = element("smoothing").value);
element("smoothing").onchange = action(classify);
element("sample").onclick = action(takeSample);
element("download").onclick = action(download);
element("choose").onclick = () => element("file").click();
element("choose-folder").onclick = () => element("folder").click();
element("file").onchange = element("folder").onchange = action(({ target }) => {
  const files = [...target.files];
  target.value = "";
  return useFiles(target.webkitdirectory ? chosenFolder(files) : files);
});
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
    if (type === "drop") action(async () => useFiles(await dropped(event.dataTransfer)))();
  });
}
action(listModels)();
