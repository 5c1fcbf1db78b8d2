"""Experiments that make many runs and report on them.

The package `sweep` implements `forecache compare`, and `papers` implements `forecache reproduce`.
Both draw their charts with `plots`.
"""
