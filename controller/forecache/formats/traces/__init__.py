"""Readers of traces, logs and demand files.

Start with `trace` or `demand`. `inputs` finds the files, and `gathering` reads each in turn.
`recognition` picks one of the `kinds` for a `source`, and that gives a table. `columns` decides
which is which, by `layouts` and `evidence`. `rows` then keeps the successful `reads`, and puts
together their `urls` and `times`. `entries` finds each request's node, `catalogue` its object, and
`spool` keeps a long trace on disk.
"""
