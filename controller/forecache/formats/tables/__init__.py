"""Reading tables of any kind, many rows at a time.

A format describes a file as a `Table`, which yields the file's rows in batches. A `Batch` has one
`Cells` object for each column that is wanted.

The module `delimited` reads CSV and similar files, and uses `columnar` as its fast path. `patterns`
splits lines with a regular expression. `headings` matches the names of columns, `numbers` and
`number_columns` parse numbers, and `codes` gives each distinct text an integer.
"""
