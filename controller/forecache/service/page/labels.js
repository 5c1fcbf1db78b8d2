// Decides which nodes' names fit on the map, and where each one goes.
//
// The nodes are taken in order of importance. A name goes below its node, or else above it or
// beside it, wherever it covers no node and no earlier name. A name with no such place is left out
// until zooming makes room. The name of a prominent node may cover nodes that are not.

// This must match the font of `#map .name` in map.css.
const FONT = "12px system-ui, sans-serif";
const HEIGHT = 14;
const GAP = 2;
// On a crowded map, names are kept this many pixels apart, so that they do not hide the network.
const CROWDED_SPACING = 30;

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = FONT;

/** Return the width of a name in pixels. */
export const widthOf = (text) => ruler.measureText(text).width;

/**
 * Return a Map from each node whose name fits to the [x, y] offset of the name's centre.
 * Each node has a `pixel`, a `radius`, a `labelWidth` and the flag `isProminent`.
 */
export function placeLabels(nodes, viewport, isCrowded) {
  const bodies = nodes.map(bodyOf);
  const prominentBodies = nodes.filter((node) => node.isProminent).map(bodyOf);
  const taken = [];
  const offsets = new Map();
  for (const node of nodes) {
    const spacing = isCrowded && !node.isProminent ? CROWDED_SPACING : 0;
    const free = placesAround(node).filter(({ area }) => (
      viewport.contains([area.left, area.top])
      && viewport.contains([area.right, area.bottom])
      && !taken.some((other) => overlap(area, other, spacing))
    ));
    const clearOf = (others) => free.find(({ area }) => !others.some((body) => overlap(area, body, 0)));
    const place = clearOf(bodies) ?? (node.isProminent && clearOf(prominentBodies));
    if (!place) continue;
    taken.push(place.area);
    offsets.set(node, place.offset);
  }
  return offsets;
}

function placesAround({ pixel: [x, y], radius, labelWidth }) {
  const across = radius + GAP + labelWidth / 2;
  const down = radius + GAP + HEIGHT / 2;
  return [[0, down], [0, -down], [across, 0], [-across, 0]].map((offset) => ({
    offset,
    area: box([x + offset[0], y + offset[1]], labelWidth, HEIGHT),
  }));
}

const bodyOf = ({ pixel, radius }) => box(pixel, 2 * radius, 2 * radius);

function box([x, y], width, height) {
  return { left: x - width / 2, right: x + width / 2, top: y - height / 2, bottom: y + height / 2 };
}

/** Whether two boxes overlap, or are closer than `spacing` pixels. */
function overlap(a, b, spacing) {
  return a.left < b.right + spacing && b.left < a.right + spacing
    && a.top < b.bottom + spacing && b.top < a.bottom + spacing;
}
