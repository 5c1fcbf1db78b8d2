"""The NDN router under a controller.

`state` applies directives and makes reports, with no I/O. `filler` fetches pinned objects, at the
pace that `fill_window` allows.
"""
