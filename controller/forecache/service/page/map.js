// The map of the network. It holds the nodes and links, and redraws them when the view changes.

import { byId } from "./dom.js";
import { addGestures } from "./gestures.js";
import { placeLabels } from "./labels.js";
import { linkKey, MapLink } from "./link.js";
import { FULL_RADIUS, MapNode } from "./node.js";
import { drawArrows, markLocation } from "./overlay.js";
import { clamp, Viewport } from "./viewport.js";

// A map with more nodes than this fades its quiet links, and is one stop for the Tab key.
const CROWD = 90;
// A node's radius is this share of the mean distance between neighbouring nodes, within limits.
const RADIUS_PER_SPACING = 0.16;
const LEAST_RADIUS = 2;
// A prominent node is larger by this factor, and has at least this radius.
const PROMINENCE = 1.5;
const LEAST_PROMINENT_RADIUS = 6;
// This many of the best-linked nodes are prominent.
const HUB_COUNT = 6;

export class NetworkMap {
  #svg = byId("map");
  #viewport = new Viewport(() => this.#redrawSoon());
  #nodes = new Map();
  #links = new Map();
  // The MapNode that stands for each name. A user that is not drawn belongs to its router's.
  #drawnAt = new Map();
  #chosen = null;
  #location = null;
  #isRedrawDue = false;
  #onChoose;

  /** `onChoose` is called with the name of a node that the reader clicks or presses Enter on. */
  constructor(onChoose) {
    this.#onChoose = onChoose;
    addGestures(this.#svg, this.#viewport);
    new ResizeObserver(([{ contentRect }]) => {
      this.#viewport.resize(contentRect.width, contentRect.height);
    }).observe(this.#svg);
  }

  /** Return the name of the node on the map that stands for a name, or undefined if none does. */
  nodeFor(name) {
    return this.#drawnAt.get(name)?.name;
  }

  /** Replace the map's contents with a reply of /api/topology. */
  draw(topology) {
    const isCrowded = topology.nodes.length > CROWD;
    this.#nodes.clear();
    this.#links.clear();
    this.#drawnAt.clear();
    for (const facts of topology.nodes) {
      const node = new MapNode(facts);
      this.#listenTo(node, isCrowded);
      this.#nodes.set(node.name, node);
      for (const name of [node.name, ...facts.users]) this.#drawnAt.set(name, node);
    }
    for (const facts of topology.links) {
      const ends = [this.#nodes.get(facts.a), this.#nodes.get(facts.b)];
      for (const node of ends) node.linkCount += 1;
      this.#links.set(linkKey(facts), new MapLink(facts, ends));
    }
    const nodes = [...this.#nodes.values()];
    const byLinks = [...nodes].sort((a, b) => b.linkCount - a.linkCount);
    for (const hub of byLinks.slice(0, isCrowded ? HUB_COUNT : 0)) hub.mark("hub", true);
    this.#svg.classList.toggle("crowded", isCrowded);
    byId("links").replaceChildren(...[...this.#links.values()].map((link) => link.line));
    byId("nodes").replaceChildren(...nodes.map((node) => node.group));
    byId("names").replaceChildren(...nodes.map((node) => node.label));
    this.showLocation(this.#location);
  }

  /** Show the state of each node and link, from a reply of /api/status. */
  paint(status) {
    for (const node of status.nodes) this.#nodes.get(node.name)?.paint(node);
    const links = status.links.filter((link) => this.#links.has(linkKey(link)));
    const busiestMbps = links.reduce((most, link) => Math.max(most, link.mbps), 0);
    for (const link of links) this.#links.get(linkKey(link)).paint(link, busiestMbps);
    byId("load-scale").textContent = `Link load, up to ${busiestMbps.toFixed(2)} Mbit/s`;
    this.#redrawSoon();
  }

  /** Highlight a node and its links. */
  choose(name) {
    this.#chosen = this.#nodes.get(name);
    for (const node of this.#nodes.values()) node.mark("chosen", node === this.#chosen);
    for (const { line, ends } of this.#links.values()) {
      line.classList.toggle("near", ends.includes(this.#chosen));
    }
    this.#redrawSoon();
  }

  /** Bring a node to the centre. A crowded map zooms in until nodes have their full size. */
  reveal(name) {
    if (this.#svg.classList.contains("crowded")) {
      this.#viewport.zoomBy(Math.max(1, FULL_RADIUS / this.#fittingRadius()));
    }
    this.#viewport.centreOn(this.#nodes.get(name).place);
  }

  /** Show a reply of /api/where, or with null stop showing one. */
  showLocation(location) {
    this.#location = location;
    markLocation(this.#nodes, location);
    this.#redrawSoon();
  }

  #listenTo(node, isCrowded) {
    if (!isCrowded) node.group.setAttribute("tabindex", 0);
    node.group.addEventListener("click", () => this.#onChoose(node.name));
    node.group.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      this.#onChoose(node.name);
    });
    node.group.addEventListener("focus", () => {
      if (!this.#viewport.contains(node.pixel)) this.#viewport.centreOn(node.place);
    });
  }

  /** Return the radius in pixels that leaves a comfortable gap between nodes at this zoom. */
  #fittingRadius() {
    const { width, height, zoom } = this.#viewport;
    return RADIUS_PER_SPACING * zoom * Math.sqrt((width * height) / this.#nodes.size);
  }

  /** Redraw before the next frame, once however many changes come before it. */
  #redrawSoon() {
    if (this.#isRedrawDue) return;
    this.#isRedrawDue = true;
    requestAnimationFrame(() => {
      this.#isRedrawDue = false;
      this.#redraw();
    });
  }

  #redraw() {
    const viewport = this.#viewport;
    const nodes = [...this.#nodes.values()];
    const radius = this.#fittingRadius();
    for (const node of nodes) {
      const least = node.isProminent ? Math.max(LEAST_PROMINENT_RADIUS, PROMINENCE * radius) : LEAST_RADIUS;
      node.moveTo(viewport.pixelOf(node.place), clamp(radius, least, FULL_RADIUS));
    }
    for (const link of this.#links.values()) link.follow();
    byId("arrows").replaceChildren(...drawArrows(this.#location, this.#drawnAt, this.#chosen));

    const inView = nodes.filter((node) => viewport.contains(node.pixel));
    inView.sort((a, b) => (
      (b === this.#chosen) - (a === this.#chosen) || b.isProminent - a.isProminent || b.linkCount - a.linkCount
    ));
    const offsets = placeLabels(inView, viewport, nodes.length > CROWD && radius < FULL_RADIUS / 2);
    for (const node of nodes) node.showLabel(offsets.get(node));
    this.#svg.classList.toggle("zoomed", viewport.zoom > 1);
  }
}
