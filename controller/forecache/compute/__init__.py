"""The machine that the work runs on.

`kernels` compiles hot loops and spreads them over its cores. `memory` says how much is left.
"""
