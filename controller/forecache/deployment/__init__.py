"""Starts a controller and its agents on this machine, and sends a trace through as real packets.

`loopback` is the demo's deployment. `testbed` puts the same on Mininet, through `mininet_fabric`.
`nginx` and `http_traffic` do the same with HTTP. `apps` has the origins and consumers, which
`traffic` drives, and `shrinking` scales large objects down. `processes` keeps the children, and
`directory` lets another command find them.
"""
