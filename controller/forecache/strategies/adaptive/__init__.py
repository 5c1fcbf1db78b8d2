"""The default strategy: certified pins where popularity lasts, and reactive caching for the rest.

Start with `strategy`. `pinning` plans its pins, on the groups of objects that `grouping` finds. Its
`settings` are compared in `trials`, which serve a `replay` of the requests, in `miniature` if the
caches are large. `scores` says which setting leads, and `home_schemes` keeps the homes that the
settings use. `parameters` has every tuned value.
"""
