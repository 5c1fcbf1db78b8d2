// Shows the panel about the chosen router: its state, and the objects that are pinned there.

import { byId, element, showItems } from "./dom.js";
import { count, counted, percent, sentences } from "./words.js";

/** Show a reply of /api/router. Manual pins come first, and each pin is a button. */
export function showRouter(router, isDraining) {
  const manual = new Set(router.manual_pins);
  const pins = [...new Set([...manual, ...router.pins])];
  const occupancy = `${count(router.pinned)} pinned and ${count(router.reactive)} reactive`;
  byId("facts").textContent = sentences(
    !router.connected && "Not connected.",
    isDraining && "It is drained, so pins and routes are moved away from it.",
    router.down && "Its nginx does not answer.",
    router.disk_full && "Its disk is full.",
    router.capacity ? `${occupancy}, of ${count(router.capacity)} ${router.unit}.` : router.connected && "It has no cache.",
    router.lookups && `It served ${percent(router.hit_rate)} of ${counted(router.lookups, "request")}.`,
    router.routes && `It steers ${counted(router.routes, "object")}.`,
    router.missing_pins && `${counted(router.missing_pins, "pin")} could not be fetched.`,
    router.pin_count > pins.length && `These are ${count(pins.length)} of ${count(router.pin_count)} pins.`,
  );
  showItems(byId("pins"), pins.map((name) => pinItem(name, manual.has(name))));
}

function pinItem(name, isManual) {
  const button = element("button", { type: "button", value: name, title: "Find this object" }, name);
  const item = element("li", {}, button);
  if (isManual) item.append(element("span", { class: "tag" }, "by hand"));
  return item;
}
