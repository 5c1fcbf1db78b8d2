// Names come from users and from packets, so they only ever enter the page as text nodes.

const POLL_MS = 1000;
const STALE_MS = 5000; // A controller that is frozen refuses no request, so we keep a clock.
const CROWD = 90; // With more nodes than this, only the chosen one is labelled.
const LEAST_GAIN = 0.005;

const byId = (id) => document.getElementById(id);
const percent = (share) => (share === null ? "–" : `${(100 * share).toFixed(1)}%`);
const count = (number) => number.toLocaleString("en");
const linkKey = (link) => JSON.stringify([link.a, link.b]);

let drawn = null; // the network on the map, with its elements
let chosen = null;
let staleTimer = setTimeout(showFault, STALE_MS);

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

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

function drawChart(slots) {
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

function explain({ setting, best_reactive: rival, gain }) {
  const inForce = `Setting in force: ${setting}.`;
  if (gain === null) return inForce;
  const best = `the best reactive trial (${rival})`;
  return gain < LEAST_GAIN
    ? `${inForce} Planning adds nothing now to ${best}.`
    : `${inForce} It is an estimated ${percent(gain)} better than ${best}.`;
}

function showList(list, texts) {
  const listed = [...list.children].map((item) => item.textContent);
  if (listed.join("\n") === texts.join("\n")) return; // That keeps the reader's selection.
  list.replaceChildren(
    ...texts.map((text) => Object.assign(document.createElement("li"), { textContent: text })),
  );
}

function showFigures(status) {
  showList(byId("problems"), status.problems);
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
