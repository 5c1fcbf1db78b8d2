"""Readers of traces, access logs and demand files.

The entry points are `trace.read_trace` and `demand.read_demand`. A trace is read in six steps.

1. `inputs` lists the files, and `gathering` reads them one after another.

2. `recognition` chooses one of the formats in `kinds`, which describes the file as a table.

3. `columns` decides what each column means, from the headings that `layouts` lists and from the
tests of values in `evidence`.

4. `rows` reads the table in batches. It uses `operations` to tell reads from writes, `reads` to
keep the successful ones, `urls` to build each object's URL, and `times` and `lifetimes` to parse
those columns.

5. `entries` finds the node at which each request enters, and `catalogue` numbers the objects.

6. `spool` stores the requests in a temporary file, and sorts them by time.
"""
