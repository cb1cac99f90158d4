// Draws a result: the two pictures, and the legend with class shares or one pixel's probabilities.

export const element = (id) => document.getElementById(id);

export const percent = (share) => `${(100 * share).toFixed(1)}%`;

function paint(canvas, [height, width], colourAt) {
  const image = new ImageData(width, height);
  for (let pixel = 0; pixel < width * height; pixel++) {
    image.data.set(colourAt(pixel), 4 * pixel);
    image.data[4 * pixel + 3] = 255;
  }
  Object.assign(canvas, { width, height }).getContext("2d").putImageData(image, 0, 0);
}

export function drawPicture({ picture, labels }) {
  const size = labels.data.length;
  paint(element("picture"), labels.shape, (pixel) => [0, 1, 2].map((band) => picture.data[band * size + pixel]));
}

const blend = (from, to, share) => from.map((value, band) => value + (to[band] - value) * Math.min(share, 1));

function noveltyColour(value) {
  if (value > 1) return blend([250, 160, 40], [170, 20, 30], value - 1);
  return value ? blend([255, 255, 255], [150, 160, 175], value) : [0, 0, 0];
}

export function drawMap({ labels, confidence, novelty, classes }) {
  const colours = new Map(classes.map(({ id, colour }) => [id, colour.match(/\w\w/g).map((hex) => parseInt(hex, 16))]));
  const byClass = (pixel) => colours.get(labels.data[pixel]) ?? [0, 0, 0];
  const byConfidence = (pixel) => Array(3).fill(255 * confidence.data[pixel]);
  const byNovelty = (pixel) => noveltyColour(novelty.data[pixel]);
  const other = element("show-novelty").checked ? byNovelty : byConfidence;
  paint(element("map"), labels.shape, element("show-labels").checked ? byClass : other);
}

function drawLegend(title, note, classes, values, chosen) {
  element("legend-title").textContent = title;
  element("legend-note").textContent = note;
  element("legend").replaceChildren();
  classes.forEach(({ id, name, colour }, index) => {
    const row = element("legend").insertRow();
    const swatch = Object.assign(document.createElement("span"), { className: "swatch" });
    swatch.style.background = colour;
    row.classList.toggle("chosen", id === chosen);
    row.insertCell().append(swatch, name);
    row.insertCell().append(Object.assign(document.createElement("meter"), { value: values[index] }));
    row.insertCell().append(percent(values[index]));
  });
}

export function showShares({ labels, classes }) {
  const counts = new Map();
  for (const id of labels.data) counts.set(id, (counts.get(id) ?? 0) + 1);
  const shares = classes.map(({ id }) => (counts.get(id) ?? 0) / labels.data.length);
  drawLegend("Share of the tile", "Point at a pixel for its probabilities.", classes, shares);
}

export function showPixel({ labels, probabilities, novelty, classes }, event) {
  const [height, width] = labels.shape;
  const box = event.target.getBoundingClientRect();
  const place = (offset, extent, count) => Math.max(0, Math.min(count - 1, Math.floor((offset / extent) * count)));
  const row = place(event.clientY - box.top, box.height, height);
  const column = place(event.clientX - box.left, box.width, width);
  const label = labels.data[row * width + column];
  const mapped = classes.find(({ id }) => id === label);
  const values = classes.map((_, index) => probabilities.data[(index * height + row) * width + column]);
  const novel = novelty ? ` Novelty ${novelty.data[row * width + column].toFixed(2)}.` : "";
  const note = mapped ? `Mapped as ${mapped.name}.${novel}` : "No data.";
  drawLegend(`Row ${row}, column ${column}`, note, classes, values, label);
}
