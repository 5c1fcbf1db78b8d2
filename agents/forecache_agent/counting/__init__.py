"""What the agent counts for its reports.

`accounting` decides which Interests are requests, and how each ended. It adds to the totals in
`counters`, and to `sketch`, which counts each object's requests in bounded memory. `reporting` puts
those counts into a report.
"""
