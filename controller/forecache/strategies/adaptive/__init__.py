"""The default strategy, which pins what stays popular and caches the rest reactively.

No one mix of pins and reactive caching is best for all demand, so `adaptive` chooses among a few.
Each mix is a *setting*: the share of each cache that pins may take, where reactive copies are kept,
and an eviction policy. The controller replays the reported requests on a simulated network for
every setting. This shadow simulation is the setting's *trial*. The real network follows the setting
whose trial has lately cost least. docs/explanation/adaptive.md has the whole method.

- `strategy` ties the parts together. Start there.
- `settings` lists the settings, and `home_schemes` keeps the tables of hash routing that they use.
- `pinning` plans the pins, for groups of similar objects that `grouping` finds.
- `trials` runs the trials on requests that `replay` rebuilds from the reports. `miniature` scales
  them down when the caches are large.
- `scores` adds up the trials' costs, and decides when to switch.
- `parameters` has every tuned value.
"""
