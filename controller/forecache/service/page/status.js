// Names come from users and from packets, so they only ever enter the page as text nodes.

import { drawChart } from "./chart.js";
import { byId, shape } from "./dom.js";
import { showFigures } from "./figures.js";
import { count, percent } from "./words.js";

const POLL_MS = 1000;
const STALE_MS = 5000; // A controller that is frozen refuses no request, so we keep a clock.
const CROWD = 90; // With more nodes than this, only the chosen one is labelled.

const linkKey = (link) => JSON.stringify([link.a, link.b]);

let drawn = null; // the network on the map, with its elements
let chosen = null;
let staleTimer = setTimeout(showFault, STALE_MS);

async function get(route) {
  const reply = await fetch(route, { signal: AbortSignal.timeout(30 * POLL_MS) });
  if (!reply.ok) throw new Error(`${route}: ${reply.status}`);
  return reply.json();
}

function drawMap(id, topology) {
  const crowded = topology.nodes.length > CROWD;
  const radius = crowded ? 5 : 14;
  const at = new Map(topology.nodes.map((n) => [n.name, [60 + 780 * n.x, 25 + 535 * n.y]]));
  const links = new Map(topology.links.map((link) => {
    const [[x1, y1], [x2, y2]] = [at.get(link.a), at.get(link.b)];
    return [linkKey(link), { ...link, line: shape("line", { x1, y1, x2, y2 }, shape("title", {})) }];
  }));
  const nodes = new Map(topology.nodes.map(({ name, title, role }) => {
    const body = role === "origin"
      ? shape("rect", { x: -0.8 * radius, y: -0.8 * radius, width: 1.6 * radius, height: 1.6 * radius, rx: 3 })
      : shape("circle", { r: radius });
    body.classList.add("shape");
    const label = title.length > 22 ? `${title.slice(0, 21)}…` : title;
    const group = shape(
      "g",
      { class: `node ${role}`, transform: `translate(${at.get(name)})`, tabindex: 0, role: "button" },
      shape("title", {}, name),
      body,
      shape("text", { class: "rate" }),
      shape("text", { class: "name", y: radius + 13 }, label),
    );
    group.addEventListener("click", () => choose(name));
    group.addEventListener("keydown", (event) => event.key === "Enter" && choose(name));
    return [name, group];
  }));
  byId("map").classList.toggle("crowded", crowded);
  byId("map").replaceChildren(...[...links.values()].map((link) => link.line), ...nodes.values());
  byId("choice").replaceChildren(...topology.nodes.map(({ name, title }) => new Option(title, name)));
  drawn = { id, nodes, links, crowded };
  const first = topology.nodes.find((node) => node.role === "router") ?? topology.nodes[0];
  choose(nodes.has(chosen) ? chosen : first.name);
}

function paintMap(status) {
  for (const { name, connected, hit_rate: share } of status.nodes) {
    const group = drawn.nodes.get(name);
    if (!group) continue;
    const strength = Math.sqrt(share ?? 0); // A cache behind others has a low share.
    group.classList.toggle("lost", !connected);
    if (group.classList.contains("origin")) continue;
    group.classList.toggle("dark", strength > 0.68);
    group.querySelector(".shape").style.fill = `color-mix(in srgb, var(--accent) ${100 * strength}%, var(--pale))`;
    group.querySelector(".rate").textContent = share === null || drawn.crowded ? "" : Math.round(100 * share);
  }
  const shown = status.links.filter((link) => drawn.links.has(linkKey(link)));
  const busiest = shown.reduce((most, link) => Math.max(most, link.mbps), 0);
  for (const link of shown) {
    const { line, delay_ms: delay, capacity_mbps: capacity } = drawn.links.get(linkKey(link));
    const load = `${link.mbps.toFixed(2)}${capacity ? ` of ${capacity}` : ""} Mbit/s`;
    line.classList.toggle("down", !link.up && link.state !== "unknown");
    line.classList.toggle("unknown", link.state === "unknown");
    line.setAttribute("stroke-width", link.up ? 0.8 + 9 * Math.sqrt(link.mbps / (busiest || 1)) : 2);
    line.firstChild.textContent = `${link.a} – ${link.b}: ${link.up ? load : link.state}, ${delay.toFixed(1)} ms`;
  }
  byId("load-scale").textContent = `Link load, up to ${busiest.toFixed(2)} Mbit/s`;
}

function showList(list, texts) {
  const listed = [...list.children].map((item) => item.textContent);
  if (listed.join("\n") === texts.join("\n")) return; // That keeps the reader's selection.
  list.replaceChildren(
    ...texts.map((text) => Object.assign(document.createElement("li"), { textContent: text })),
  );
}

async function showRouter() {
  const router = await get(`api/router?${new URLSearchParams({ name: chosen })}`);
  if (router.name !== chosen) return;
  const facts = [
    router.connected ? "" : "Not connected.",
    router.down ? "Its nginx does not answer." : "",
    router.disk_full ? "Its disk is full." : "",
    router.capacity
      ? `${count(router.pinned)} pinned and ${count(router.reactive)} reactive, of ${count(router.capacity)} ${router.unit}.`
      : "It has no cache.",
    router.lookups ? `It served ${percent(router.hit_rate)} of ${count(router.lookups)} requests.` : "",
    router.routes ? `It steers ${count(router.routes)} objects.` : "",
    router.missing_pins ? `${count(router.missing_pins)} pins could not be fetched.` : "",
    router.pin_count > router.pins.length ? `These are ${count(router.pins.length)} of ${count(router.pin_count)} pins.` : "",
  ];
  byId("facts").textContent = facts.filter(Boolean).join(" ");
  showList(byId("pins"), router.pins);
}

function choose(name) {
  chosen = byId("choice").value = name;
  for (const [other, group] of drawn.nodes) group.classList.toggle("chosen", other === name);
  showRouter().catch(showFault);
}

function showFault() {
  document.body.classList.add("stale");
  byId("fault").hidden = false;
  byId("fault").textContent = "The controller does not answer. These figures are old.";
}

async function refresh() {
  try {
    const status = await get("api/status");
    if (drawn?.id !== status.network) drawMap(status.network, await get("api/topology"));
    showFigures(status);
    paintMap(status);
    drawChart(status.slots);
    await showRouter();
    document.body.classList.remove("stale");
    byId("fault").hidden = true;
    clearTimeout(staleTimer);
    staleTimer = setTimeout(showFault, STALE_MS);
  } catch {
    showFault();
  }
  setTimeout(refresh, POLL_MS);
}

byId("choice").addEventListener("change", (event) => choose(event.target.value));
refresh();
