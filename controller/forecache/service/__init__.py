"""The live controller: the clock, the sockets and the files round the control loop.

Start with `controller`. `fleet` and `session` follow the agents, over `rpc`. `planning` runs the
loop in a thread, and keeps the `state_file`. `server` listens, and `web` serves `metrics` and
`status`.
"""
