"""Helpers for heavy computation, which know nothing of caches or networks.

`kernels` compiles hot loops with Numba and spreads them over the cores. `code_cache` keeps their
machine code on disk, under the keys that `fingerprint` gives. `memory` says how much memory is
left.
"""
