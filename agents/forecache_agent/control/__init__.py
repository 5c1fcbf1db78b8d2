"""The agent's side of the control protocol, which is the same for NDN routers and for nginx.

The agent opens one gRPC stream to the controller. On it, the controller sends directives, which
change what the router caches and where it sends requests. At the end of each time slot it also
sends a poll, which the agent answers with a report of the slot's requests. At any time it may send
purges, or a lookup that asks which objects the router holds.

`router` is the interface that each kind of router implements. `stream` keeps a stream open, and
`conversation` passes its messages to the router. `diagnosis` finds out why a TLS connection failed.
`pin_list` and `measuring` have the logic that both kinds of router share.
"""
