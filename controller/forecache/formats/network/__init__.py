"""Readers of networks.

Start with `load`, which recognises what a user has named. Each format's reader gives a `topology`,
as the file states it, and `roles` makes that a network with users, caches and origins.
"""
