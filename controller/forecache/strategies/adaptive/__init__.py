"""The default strategy: certified pins where popularity lasts, and reactive caching for the rest.

Start with `strategy`. `pinning` plans its pins, on the groups that `grouping` finds. Its `settings`
are compared in `trials`, which serve a `rerun` of each slot, in `miniature` if it is large.
`standings` says which setting leads.
"""
