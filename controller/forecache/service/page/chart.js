// Draws the chart of the hit rate in recent slots.

import { byId, shape } from "./dom.js";
import { percent } from "./words.js";

/** Draw the measured hit rate of each slot, and the model's where the strategy has one. */
export function drawChart(slots) {
  const first = slots[0]?.slot ?? 1;
  const last = Math.max(slots.at(-1)?.slot ?? 1, first + 4);
  const x = (slot) => 44 + (364 * (slot - first)) / (last - first);
  const y = (share) => 164 - 152 * share;
  const parts = [0, 0.25, 0.5, 0.75, 1].flatMap((level) => [
    shape("line", { x1: 40, x2: 412, y1: y(level), y2: y(level) }),
    shape("text", { class: "level", x: 35, y: y(level) }, `${100 * level}%`),
  ]);
  for (let slot = first; slot <= last; slot += Math.ceil((last - first) / 10)) {
    parts.push(shape("text", { x: x(slot), y: 182 }, slot));
  }
  for (const [key, kind] of [["hit_rate", "measured"], ["model_hit_rate", "model"]]) {
    const steps = slots.map((slot, i) => {
      const joined = i > 0 && slots[i - 1][key] !== null;
      return slot[key] === null ? "" : `${joined ? "L" : "M"}${x(slot.slot)} ${y(slot[key])}`;
    });
    parts.push(shape("path", { class: kind, d: steps.join("") }));
  }
  for (const { slot, hit_rate: share } of slots.filter((slot) => slot.hit_rate !== null)) {
    const point = { cx: x(slot), cy: y(share), r: slots.length > 40 ? 1.5 : 3 };
    parts.push(shape("circle", point, shape("title", {}, `Slot ${slot}: ${percent(share)}`)));
  }
  byId("chart").replaceChildren(...parts);
  byId("model-key").hidden = slots.every((slot) => slot.model_hit_rate === null);
}
