"""The agent's side of the control protocol.

`stream` keeps the gRPC stream open. `state` applies directives and makes reports, with no I/O.
`filler` fetches pinned objects, at the pace that `fill_window` allows.
"""
