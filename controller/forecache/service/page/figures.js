// Shows the text that describes the whole network: its summary, problems and last slot's figures.

import { byId, element, showItems } from "./dom.js";
import { count, percent } from "./words.js";

// An estimated gain below this share is reported as no gain.
const LEAST_GAIN = 0.005;

export function showFigures(status) {
  showItems(byId("problems"), status.problems.map((problem) => element("li", {}, problem)));
  byId("setting").hidden = !status.explanation;
  if (status.explanation) byId("setting").textContent = explain(status.explanation);
  const connected = status.nodes.filter((node) => node.connected).length;
  byId("summary").textContent = [
    status.strategy,
    `slot ${status.slot}`,
    `plan ${status.plan_version}`,
    `${connected} of ${status.nodes.length} agents connected`,
  ].join(" · ");
  const last = status.slots.at(-1);
  if (!last) return;
  byId("hit-rate").textContent = percent(last.hit_rate);
  byId("latency").textContent = last.latency_ms === null ? "–" : `${last.latency_ms.toFixed(1)} ms`;
  byId("requests").textContent = count(last.requests);
  byId("origin-load").textContent = count(last.origin_load);
  byId("fills").textContent = count(last.fills);
  byId("plan-time").textContent = `${last.plan_seconds.toFixed(2)} s`;
}

/** Return sentences on the adaptive strategy's setting, and on what planning gains. */
function explain({ setting, best_reactive: rival, gain }) {
  const inForce = `Setting in force: ${setting}.`;
  if (gain === null) return inForce;
  const best = `the best reactive trial (${rival})`;
  return gain < LEAST_GAIN
    ? `${inForce} Planning adds nothing now to ${best}.`
    : `${inForce} It is an estimated ${percent(gain)} better than ${best}.`;
}
