// The search box, which asks where an object is, and shows the answer in words and in a table.
//
// The controller asks every router in order to answer. So the page asks only when the reader
// submits a name, and does not refresh the answer by itself.

import { get, Refusal } from "./api.js";
import { byId, element } from "./dom.js";
import { hasRequests } from "./overlay.js";
import { listed, rounded, sentences } from "./words.js";

export class Search {
  // This number rises with each question, so that a late answer to an earlier one can be dropped.
  #question = 0;
  #onAnswer;

  /** `onAnswer` is called with each reply of /api/where, and with null when none is shown. */
  constructor(onAnswer) {
    this.#onAnswer = onAnswer;
    const form = byId("search");
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.find(byId("object").value.trim());
    });
    form.addEventListener("input", () => byId("object").value || this.find(""));
    byId("clear").addEventListener("click", () => this.find(""));
  }

  /** Look for an object. An empty name clears the search. */
  async find(name) {
    const question = ++this.#question;
    byId("object").value = name;
    byId("clear").hidden = !name;
    this.#show(null, name && "Asking the routers…");
    if (!name) return;
    try {
      const location = await get("where", { name });
      if (question === this.#question) this.#show(location, "");
    } catch (error) {
      const cause = error instanceof Refusal ? error.message : "the controller does not answer";
      if (question === this.#question) this.#show(null, `The search failed: ${cause}`, true);
    }
  }

  #show(location, note, isError = false) {
    byId("search-note").textContent = note;
    byId("search-note").classList.toggle("error", isError);
    for (const id of ["answer", "details", "search-legend"]) byId(id).hidden = !location;
    if (location) showAnswer(location);
    this.#onAnswer(location);
  }
}

function showAnswer(location) {
  const { holders, unknown, origin } = location;
  const awaited = location.pinned_at.filter((name) => !holders.includes(name) && !unknown.includes(name));
  const nobody = unknown.length ? "is in no cache that answered." : "is in no cache.";
  byId("found").textContent = location.name;
  byId("holders").textContent = sentences(
    holders.length ? `is held by ${listed(holders)}.` : nobody,
    awaited.length && `It has yet to reach ${listed(awaited)}.`,
    unknown.length && `No answer came from ${listed(unknown)}.`,
    origin && `Its origin is ${origin}.`,
  );
  byId("reason").textContent = location.reason;
  byId("asked").textContent = `Asked at ${new Date().toLocaleTimeString()}.`;

  const rows = location.nodes.filter((row) => row.holds || row.saving_ms_per_s || hasRequests(row, location));
  rows.sort((a, b) => Boolean(b.holds) - Boolean(a.holds) || b.rate_per_s - a.rate_per_s);
  byId("rows").replaceChildren(...rows.map((row) => tableRow(row, origin)));
  byId("details").hidden = rows.length === 0;
}

function tableRow(row, origin) {
  const targets = row.sends_to.map(({ target, probability }) => {
    const place = target === row.name ? "itself" : target === origin ? `toward ${origin}` : target;
    return probability < 1 ? `${place} (${rounded(100 * probability)}%)` : place;
  });
  const cells = [
    row.holds || "–",
    rounded(row.rate_per_s || null),
    listed(targets) || "–",
    rounded(row.saving_ms_per_s),
    rounded(row.price_ms_per_s),
  ];
  const node = element("button", { type: "button", value: row.name, title: "Show it on the map" }, row.name);
  return element("tr", {}, element("th", { scope: "row" }, node), ...cells.map((text) => element("td", {}, text)));
}
