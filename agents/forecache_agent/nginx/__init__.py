"""Stock nginx as a router. The agent runs beside it, and is on no request's path.

`state` is what the controller has directed, and `configuration` and `tables` turn that into one
include file, which `process` has nginx check and load. `log` follows what nginx served, and
`accounting` counts it. `disk` has the cache's files, and `filler` fetches pins. Start with
`router`, which puts them together. docs/nginx.md defines the headers between nodes.
"""
