"""Tables of any kind, as batches of columns.

`delimited` reads CSV and its like, with `columnar` as its quick way, and `parquet` reads Parquet. A
column is `cells`. `numbers` parses one, and `codes` numbers its different texts.
"""
