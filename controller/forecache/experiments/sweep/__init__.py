"""Sweeps, which run every combination of strategy, cache size and seed.

`spec` says what to run, and `jobs` turns that into single runs. `executors` carries the runs out in
parallel, and `journal` saves each result as it arrives. `results`, `charts` and `report` present
them.
"""
