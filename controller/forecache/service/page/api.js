// Reads the controller's HTTP routes. The page only ever sends GET requests.

const TIMEOUT_MS = 30_000;

/** An error in which the controller says what is wrong with a request. */
export class Refusal extends Error {}

/** Return the JSON of a route under /api. */
export async function get(route, parameters) {
  const query = parameters ? `?${new URLSearchParams(parameters)}` : "";
  const reply = await fetch(`api/${route}${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (reply.ok) return reply.json();
  const body = await reply.json().catch(() => ({}));
  throw new Refusal(body.error ?? `the controller answered with HTTP status ${reply.status}`);
}
