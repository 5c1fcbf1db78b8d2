"""The agent that lets the controller direct an nginx cache.

The agent runs beside nginx, and no content passes through it. nginx serves hits by itself. On a
miss it asks the agent, over a Unix socket, where to fetch the object and whether to store it. nginx
never evicts anything: the agent tracks the cache's files, and deletes those that its policy evicts.
A pin is simply an object whose files it does not delete. A new plan therefore needs no reload of
nginx.

Start with `router`, which assembles the parts. They fall into five groups:

- The plan. `site` has the node's fixed settings, and `state` has what the controller has directed.
  `links` reads the neighbours and origins from that, and `saving` keeps it on disk.
- nginx's configuration. `configuration` builds it from `templates`, `url_maps`, `tables` and
  `scripts`. `installer` decides when it must change, and `process` makes nginx load it. `addresses`
  resolves the origins' hosts. The scripts in `lua` apply HTTP's caching rules.
- Misses. `server` receives nginx's `questions`, and `misses` answers them with the help of
  `steering`. `fetches` and `writes` track the requests that are under way, and `neighbours` tells
  other nodes when a write has changed an object.
- The disk. `files` reads nginx's cache files, `store` is the agent's index of them, and `cache`
  keeps the two consistent. `filler` fetches pins, `purger` carries out the operator's purges, and
  `upgrade` adopts an older agent's files.
- Counting. `log` follows nginx's logs, and `log_lines` parses them. `accounting` counts the
  requests, and `tally` decides when.
"""
