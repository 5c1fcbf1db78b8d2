// Lets the mouse, fingers, the keyboard and the zoom buttons move a Viewport.

import { byId } from "./dom.js";

const ZOOM_STEP = 1.5;
const PAN_STEP_PIXELS = 60;
// A pointer that moves less than this while it is down has made a click, and not a drag.
const LEAST_DRAG_PIXELS = 5;
const WHEEL_PIXELS_TO_DOUBLE = 300;
const PIXELS_PER_WHEEL_LINE = 33;

export function addGestures(svg, viewport) {
  addDragAndPinch(svg, viewport);
  addWheel(svg, viewport);
  addKeys(svg, viewport);
  svg.addEventListener("dblclick", (event) => viewport.zoomBy(ZOOM_STEP, pixelOf(event, svg)));
  byId("zoom-in").addEventListener("click", () => viewport.zoomBy(ZOOM_STEP));
  byId("zoom-out").addEventListener("click", () => viewport.zoomBy(1 / ZOOM_STEP));
  byId("show-all").addEventListener("click", () => viewport.showAll());
}

function addDragAndPinch(svg, viewport) {
  // The last pixel of each pointer that is down, by the pointer's id.
  const pointers = new Map();
  svg.addEventListener("pointerdown", (event) => {
    if (event.button === 0) pointers.set(event.pointerId, pixelOf(event, svg));
  });
  svg.addEventListener("pointermove", (event) => {
    const id = event.pointerId;
    const before = pointers.get(id);
    if (!before) return;
    const now = pixelOf(event, svg);
    if (!svg.hasPointerCapture(id) && distance(before, now) < LEAST_DRAG_PIXELS) return;
    // Capturing the pointer also keeps the end of a drag from clicking a node.
    svg.setPointerCapture(id);
    pointers.set(id, now);
    const other = [...pointers].find(([otherId]) => otherId !== id)?.[1];
    if (other) {
      const growth = Math.max(distance(now, other), 1) / Math.max(distance(before, other), 1);
      viewport.zoomBy(growth, midpoint(before, other));
    }
    viewport.panBy((now[0] - before[0]) / pointers.size, (now[1] - before[1]) / pointers.size);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    window.addEventListener(type, (event) => pointers.delete(event.pointerId));
  }
}

function addWheel(svg, viewport) {
  const zoom = (event) => {
    // Once the whole map is in view, the wheel scrolls down the page as usual.
    if (viewport.zoom === 1 && event.deltaY >= 0 && !event.ctrlKey) return;
    event.preventDefault();
    const isInPixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL;
    const pixels = event.deltaY * (isInPixels ? 1 : PIXELS_PER_WHEEL_LINE);
    viewport.zoomBy(2 ** (-pixels / WHEEL_PIXELS_TO_DOUBLE), pixelOf(event, svg));
  };
  svg.addEventListener("wheel", zoom, { passive: false });
}

function addKeys(svg, viewport) {
  const actions = new Map([
    ["ArrowLeft", () => viewport.panBy(PAN_STEP_PIXELS, 0)],
    ["ArrowRight", () => viewport.panBy(-PAN_STEP_PIXELS, 0)],
    ["ArrowUp", () => viewport.panBy(0, PAN_STEP_PIXELS)],
    ["ArrowDown", () => viewport.panBy(0, -PAN_STEP_PIXELS)],
    ["+", () => viewport.zoomBy(ZOOM_STEP)],
    ["=", () => viewport.zoomBy(ZOOM_STEP)],
    ["-", () => viewport.zoomBy(1 / ZOOM_STEP)],
    ["0", () => viewport.showAll()],
  ]);
  svg.addEventListener("keydown", (event) => {
    const isForBrowser = event.ctrlKey || event.metaKey || event.altKey;
    if (isForBrowser || !actions.has(event.key)) return;
    event.preventDefault();
    actions.get(event.key)();
  });
}

/** Return the [x, y] pixel of an event, measured from the map's top left corner. */
function pixelOf(event, svg) {
  const { left, top } = svg.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const midpoint = (a, b) => [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
