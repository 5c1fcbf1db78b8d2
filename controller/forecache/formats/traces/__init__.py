"""Readers of traces, logs and demand files.

Start with `trace` or `demand`. `sources` recognises a file, and yields its rows in batches, from
`logs` or from a table. `catalogue` finds each row's node and object, `times` reads its time, and
`spool` keeps a long trace on disk.
"""
