// Draws one link of the map, with its load and its state.

import { setAttributes, shape } from "./dom.js";

/** Return a key that identifies a link in both /api/topology and /api/status. */
export const linkKey = (link) => JSON.stringify([link.a, link.b]);

export class MapLink {
  line = shape("line", {}, shape("title", {}));
  #facts;

  /** Build the line for an entry of /api/topology's `links`. `ends` holds its two MapNodes. */
  constructor(facts, ends) {
    this.#facts = facts;
    this.ends = ends;
    this.line.classList.toggle("cross", !facts.toward_origin);
  }

  /** Show an entry of /api/status's `links`. The busiest link gets the widest line. */
  paint({ up, state, mbps }, busiestMbps) {
    const { a, b, delay_ms: delay, capacity_mbps: capacity } = this.#facts;
    const load = `${mbps.toFixed(2)}${capacity ? ` of ${capacity}` : ""} Mbit/s`;
    const strength = up ? Math.sqrt(mbps / (busiestMbps || 1)) : 0;
    this.line.classList.toggle("down", !up && state !== "unknown");
    this.line.classList.toggle("unknown", state === "unknown");
    this.line.setAttribute("stroke-width", up ? 0.8 + 9 * strength : 2);
    this.line.style.setProperty("--strength", strength);
    this.line.firstChild.textContent = `${a} – ${b}: ${up ? load : state}, ${delay.toFixed(1)} ms`;
  }

  /** Move the line to where its ends are now. */
  follow() {
    const [[x1, y1], [x2, y2]] = this.ends.map((node) => node.pixel);
    setAttributes(this.line, { x1, y1, x2, y2 });
  }
}
