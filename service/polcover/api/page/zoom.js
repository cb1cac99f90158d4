// Zooms and pans the two pictures together.

import { element } from "./view.js";

const LARGEST = 64;
const frames = [...document.querySelectorAll(".frame")];
let zoom = 1;

// The point at (x, y) in a frame stays where it is. By default that is the middle.
export function setZoom(wanted, x = frames[0].clientWidth / 2, y = frames[0].clientHeight / 2) {
  const next = Math.max(1, Math.min(LARGEST, wanted));
  const [left, top] = [(frames[0].scrollLeft + x) * (next / zoom) - x, (frames[0].scrollTop + y) * (next / zoom) - y];
  zoom = next;
  for (const frame of frames) {
    frame.firstElementChild.style.width = `${100 * zoom}%`;
    frame.scrollTo(left, top);
  }
  element("zoom").value = `${Math.round(100 * zoom)}%`;
}

export function fitFrames([height, width]) {
  for (const frame of frames) frame.style.aspectRatio = `${width} / ${height}`;
}

for (const frame of frames) {
  const zoomAt = (event, factor) => {
    const box = frame.getBoundingClientRect();
    setZoom(zoom * factor, event.clientX - box.left, event.clientY - box.top);
  };
  frame.ondblclick = (event) => zoomAt(event, 2);
  frame.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomAt(event, event.deltaY < 0 ? 1.25 : 0.8);
  };
  frame.onmousemove = (event) => event.buttons === 1 && frame.scrollBy(-event.movementX, -event.movementY);
  frame.onscroll = () => frames.forEach((other) => other.scrollTo(frame.scrollLeft, frame.scrollTop));
}
element("zoom-in").onclick = () => setZoom(zoom * 2);
element("zoom-out").onclick = () => setZoom(zoom / 2);
