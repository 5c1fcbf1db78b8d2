"""Tables of any kind, as batches of columns.

A format gives a `table`, which yields one `batch` after another, whose columns are `cells`.
`delimited` reads CSV and its like, with `columnar` as its quick way, and `patterns` reads lines by
a regular expression. `headings` matches columns' names, `number_columns` parses a column, and
`codes` numbers its different texts.
"""
