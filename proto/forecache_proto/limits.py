"""Limits that both ends keep to."""

MAX_NAME_BYTES = 1024
"""An object with a longer name is served, but not counted, and so never pinned."""
MAX_REPORT_NAMES = 500_000
DEFAULT_COUNTED_NAMES = 10_000
"""What an agent's sketch keeps for sure. It may hold twice as many."""
MAX_PREFIXES, MAX_PREFIX_BYTES = 10_000, 1 << 20
"""Of those that programs register: what one agent advertises, and what the network routes."""
MAX_STRATEGY_CHOICES = 1000
MAX_PURGES = 10_000
"""The most purges that are remembered for routers that have not confirmed them."""
MAX_LOOKUP_NAMES = 1000
"""The most names in one Lookup."""
REVISION = 3
"""Of the protocol. control.proto's Hello says what each one adds."""
LINK_REVISION = 3
"""From this one on, an agent sends keepalives to its neighbours, and can authenticate packets."""
