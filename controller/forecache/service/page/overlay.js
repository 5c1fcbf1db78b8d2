// Draws a reply of /api/where on the map: who holds the object, and where its requests are sent.

import { shape } from "./dom.js";

// With more arrows than this, only those that start or end at the chosen node are drawn.
const MOST_ARROWS = 40;
// How far an arrow bends, as a share of its length. The bend keeps it apart from a link.
const BEND = 0.18;
const ARROW_GAP_PIXELS = 3;

/** Mark what each MapNode has to do with the object. A null location clears the marks. */
export function markLocation(nodes, location) {
  const copies = new Map(location?.nodes.map((row) => [row.name, row.holds]));
  const pinnedAt = new Set(location?.pinned_at);
  const unknown = new Set(location?.unknown);
  for (const [name, node] of nodes) {
    const copy = copies.get(name);
    node.mark("holds", Boolean(copy));
    node.mark("pinned", copy === "pinned");
    node.mark("awaited", !copy && pinnedAt.has(name));
    node.mark("unasked", unknown.has(name));
  }
}

/**
 * Return an arrow for each node that steers the object's requests to another cache. The chosen node
 * also gets an arrow to the origin. `drawnAt` maps each name to the MapNode that stands for it.
 */
export function drawArrows(location, drawnAt, chosen) {
  const steps = [];
  for (const row of location?.nodes ?? []) {
    const from = drawnAt.get(row.name);
    if (!from || !hasRequests(row, location)) continue;
    for (const { target } of row.sends_to) {
      const to = drawnAt.get(target);
      if (!to || to === from || (target === location.origin && from !== chosen)) continue;
      // A router and its users often send requests to the same cache, and share one arrow.
      if (!steps.some((step) => step[0] === from && step[1] === to)) steps.push([from, to]);
    }
  }
  const shown = steps.length > MOST_ARROWS ? steps.filter((step) => step.includes(chosen)) : steps;
  return shown.map(([from, to]) => arrow(from, to));
}

/** Whether a node expects requests for the object, or has been told to steer them to a cache. */
export function hasRequests(row, location) {
  return row.rate_per_s > 0 || row.sends_to.some(({ target }) => target !== location.origin && target !== row.name);
}

function arrow(from, to) {
  const [x1, y1] = from.pixel;
  const [x2, y2] = to.pixel;
  const bend = [(x1 + x2) / 2 + BEND * (y2 - y1), (y1 + y2) / 2 - BEND * (x2 - x1)];
  return shape("path", { class: "arrow", d: `M${edgeOf(from, bend)} Q${bend} ${edgeOf(to, bend)}` });
}

/** Return the pixel just outside a node, on the side that faces another pixel. */
function edgeOf({ pixel: [x, y], radius }, [towardX, towardY]) {
  const angle = Math.atan2(towardY - y, towardX - x);
  const reach = radius + ARROW_GAP_PIXELS;
  return [x + reach * Math.cos(angle), y + reach * Math.sin(angle)];
}
