"""Readers of traces, logs and demand files.

Start with `trace` or `demand`. `recognition` picks one of the `kinds` for each `source`, and that
gives a table. `columns` decides which is which, by `layouts` and `evidence`. `rows` then keeps the
successful `reads`, and puts together their `urls` and `times`. `entries` finds each request's node,
`catalogue` its object, and `spool` keeps a long trace on disk.
"""
