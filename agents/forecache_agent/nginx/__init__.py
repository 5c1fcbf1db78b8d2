"""Stock nginx as a router. The agent runs beside it, and is on no request's path.

`site` is what never changes, and `state` what the controller has directed, which `saving` keeps.
`configuration`, `routing` and `tables` turn those into one include file, which `process` has nginx
check and load. `log` follows what nginx served, `accounting` counts it, and `tally` paces that.
`disk` has the cache's files, and `filler` fetches pins. Start with `router`, which puts them
together. docs/nginx.md defines the headers between nodes.
"""
