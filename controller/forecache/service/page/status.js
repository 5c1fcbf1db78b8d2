// Starts the status page. It polls the controller, and connects the map, the search and the panels.

import { get } from "./api.js";
import { drawChart } from "./chart.js";
import { byId } from "./dom.js";
import { showFigures } from "./figures.js";
import { NetworkMap } from "./map.js";
import { showRouter } from "./router.js";
import { Search } from "./search.js";

const POLL_MS = 1000;
// A frozen controller refuses no request, so the page also treats this long a silence as a fault.
const STALE_MS = 5000;

const map = new NetworkMap(choose);
const search = new Search((location) => map.showLocation(location));
let drawnNetwork = null;
let drained = new Set();
let chosen = null;
let staleTimer = setTimeout(showFault, STALE_MS);

async function refresh() {
  try {
    const status = await get("status");
    drained = new Set(status.nodes.filter((node) => node.draining).map((node) => node.name));
    if (drawnNetwork !== status.network) {
      drawNetwork(await get("topology"));
      drawnNetwork = status.network;
    }
    showFigures(status);
    map.paint(status);
    drawChart(status.slots);
    await refreshRouter();
    clearFault();
  } catch {
    showFault();
  }
  setTimeout(refresh, POLL_MS);
}

function drawNetwork(topology) {
  map.draw(topology);
  byId("choice").replaceChildren(...topology.nodes.map(({ name, title }) => new Option(title, name)));
  const first = topology.nodes.find((node) => node.role === "router") ?? topology.nodes[0];
  choose(map.nodeFor(chosen) ?? first.name);
}

async function refreshRouter() {
  const router = await get("router", { name: chosen });
  // The reader may have chosen another router while this reply was on its way.
  if (router.name === chosen) showRouter(router, drained.has(chosen));
}

function choose(name) {
  chosen = name;
  byId("choice").value = name;
  map.choose(name);
  refreshRouter().catch(showFault);
}

function chooseAndReveal(name) {
  const node = map.nodeFor(name);
  if (node === undefined) return;
  choose(node);
  map.reveal(node);
}

function showFault() {
  document.body.classList.add("stale");
  byId("fault").hidden = false;
  byId("fault").textContent = "The controller does not answer. These figures are old.";
}

function clearFault() {
  document.body.classList.remove("stale");
  byId("fault").hidden = true;
  clearTimeout(staleTimer);
  staleTimer = setTimeout(showFault, STALE_MS);
}

/** Call `action` with the value of any button that is clicked inside an element. */
function onButtonIn(id, action) {
  byId(id).addEventListener("click", ({ target }) => target.matches("button") && action(target.value));
}

byId("choice").addEventListener("change", (event) => chooseAndReveal(event.target.value));
onButtonIn("rows", (name) => {
  chooseAndReveal(name);
  byId("map").scrollIntoView({ block: "nearest" });
});
onButtonIn("pins", (name) => {
  search.find(name);
  byId("search").scrollIntoView({ block: "nearest" });
});
refresh();
