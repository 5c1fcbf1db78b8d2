// Draws one node of the map, with its hit rate, its name and its marks.

import { setAttributes, shape } from "./dom.js";
import { widthOf } from "./labels.js";
import { counted } from "./words.js";

// A node is drawn with this radius in pixels, and then scaled down if the map lacks room.
export const FULL_RADIUS = 14;
const HALO_SCALE = 1.4;
const LEAST_RADIUS_FOR_RATE = 10;
const LONGEST_LABEL = 22;
// A fill that is darker than this, from 0 to 1, gets white text.
const DARK = 0.68;

export class MapNode {
  linkCount = 0;
  pixel = [0, 0];
  // The radius in pixels that names and arrows keep clear of. It includes a search's ring.
  radius = FULL_RADIUS;
  #body;
  #glyph;
  #rate = shape("text", { class: "rate" });
  #tooltip;

  /** Build the elements for an entry of /api/topology's `nodes`. */
  constructor({ name, title, role, x, y }) {
    this.name = name;
    this.role = role;
    this.place = { x, y };
    const letters = [...title];
    const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : title;
    this.labelWidth = widthOf(text);
    // The map keeps names in a layer of their own, so that no node is drawn over them.
    this.label = shape("text", { class: "name" }, text);
    this.#tooltip = shape("title", {}, name);
    this.#body = role === "origin"
      ? shape("rect", { class: "shape", x: -11, y: -11, width: 22, height: 22, rx: 3 })
      : shape("circle", { class: "shape", r: FULL_RADIUS });
    this.#glyph = shape(
      "g",
      {},
      shape("circle", { class: "halo", r: FULL_RADIUS * HALO_SCALE }),
      this.#body,
      this.#rate,
      shape("use", { class: "drain-mark", href: "#drain-mark", x: -12, y: -12 }),
      shape("use", { class: "pin-mark", href: "#pin-mark", x: 12, y: -12 }),
    );
    this.group = shape("g", { class: `node ${role}`, role: "button" }, this.#tooltip, this.#glyph);
  }

  /** Whether the node stands out, so that it stays large and named on a crowded map. */
  get isProminent() {
    return this.group.matches(".chosen, .hub, .origin, .drained, .manual, .holds, .awaited");
  }

  /** Turn one of the classes that map.css styles on or off. */
  mark(name, isOn) {
    this.group.classList.toggle(name, isOn);
  }

  /** Show an entry of /api/status's `nodes`. */
  paint({ connected, hit_rate: share, draining, manual_pins: manualPins }) {
    this.mark("lost", !connected);
    this.mark("drained", draining);
    this.mark("manual", manualPins > 0);
    const notes = [draining && "drained", manualPins && counted(manualPins, "manual pin")];
    this.#tooltip.textContent = [this.name, ...notes.filter(Boolean)].join(", ");
    if (this.role === "origin") return;
    // A cache behind other caches has a low hit rate. The square root keeps low rates visible.
    const strength = Math.sqrt(share ?? 0);
    this.mark("dark", strength > DARK);
    this.#body.style.fill = `color-mix(in srgb, var(--accent) ${100 * strength}%, var(--pale))`;
    this.#rate.textContent = share === null ? "" : Math.round(100 * share);
  }

  moveTo(pixel, radius) {
    this.pixel = pixel;
    this.radius = this.group.matches(".holds, .awaited") ? radius * HALO_SCALE : radius;
    this.group.setAttribute("transform", `translate(${pixel})`);
    this.#glyph.setAttribute("transform", `scale(${radius / FULL_RADIUS})`);
    this.mark("small", radius < LEAST_RADIUS_FOR_RATE);
  }

  /** Show the name at an [x, y] offset from the node, or hide it if there is no offset. */
  showLabel(offset) {
    this.label.toggleAttribute("hidden", !offset);
    if (offset) setAttributes(this.label, { x: this.pixel[0] + offset[0], y: this.pixel[1] + offset[1] });
  }
}
