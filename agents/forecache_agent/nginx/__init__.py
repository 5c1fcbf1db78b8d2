"""nginx as a router. The agent runs beside it, and no byte of content passes through the agent.

Start with `router`, which puts the parts together.

- The plan: `site` is what never changes, `state` is what the controller has directed, `links` is
  the wiring in it, and `saving` keeps it.
- nginx's configuration: `installer` has `process` load what `configuration` makes from `templates`,
  `url_maps`, `tables` and `scripts`. `addresses` follows DNS. The scripts in `lua` apply RFC 9111.
- Misses: nginx sends `questions` to `server`. `misses` answers them by `steering`, and follows the
  `fetches` and `writes` that are under way. `neighbours` passes invalidations on.
- The disk: `cache` keeps the `files` and their account, `store`, in step. `filler` fetches pins,
  and `upgrade` takes an older agent's files over.
- Counting: `log` follows nginx's logs, `log_lines` reads them, `accounting` counts the requests,
  and `tally` paces that.
"""
