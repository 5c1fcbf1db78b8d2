"""Strategies by cache sizes by seeds, and the report on them."""
