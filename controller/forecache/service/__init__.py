"""The live controller: the clock, the sockets and the files round the control loop.

Start with `controller`, which closes slots as `timing` says. `planning` runs the control loop and
keeps the `state_file`. `fleet` and `session` follow the agents over `rpc`, `roll_outs` and
`partwise` bring them to each plan, and `links` knows which of their links work. `server` listens,
and `web` serves `metrics` and `status`, with its list of `problems`.
"""
