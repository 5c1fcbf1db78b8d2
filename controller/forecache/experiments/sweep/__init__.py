"""Strategies by cache sizes by seeds, and the report on them.

Start with `spec`, which says what to run. `jobs` are its runs, which `executors` carry out and
`journal` records. `results` and `report` present them.
"""
