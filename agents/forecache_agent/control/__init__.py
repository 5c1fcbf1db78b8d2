"""The agent's side of the control protocol, for any kind of router.

`router` is what a kind implements. `stream` keeps the gRPC stream open, and `diagnosis` says why a
TLS connection failed.
"""
