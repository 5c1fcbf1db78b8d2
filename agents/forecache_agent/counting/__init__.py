"""Counting the requests that an agent reports to the controller.

`accounting` decides which Interests count as requests, and how each one ended. It adds to the
running totals in `counters`. It also adds to `sketch`, which counts the requests for each object in
bounded memory. At the end of a slot, `reporting` copies those counts into a report.
"""
