"""Limits that both the controller and the agents keep to, and the protocol's revision."""

MAX_NAME_BYTES = 1024
"""The longest name whose requests agents count. An object with a longer one is never pinned."""
MAX_REPORT_NAMES = 500_000
"""The most names that one report may list."""
DEFAULT_COUNTED_NAMES = 10_000
"""How many of the most requested names an agent counts. It may count up to twice as many."""
MAX_PREFIXES = 10_000
"""The most registered prefixes that one agent advertises, and that the network routes."""
MAX_PREFIX_BYTES = 1 << 20
"""The most bytes that those prefixes may take together."""
MAX_STRATEGY_CHOICES = 1000
"""The most prefixes for which programs may choose a forwarding strategy."""
MAX_PURGES = 10_000
"""The most purges that are remembered for routers that have not confirmed them."""
MAX_LOOKUP_NAMES = 1000
"""The most names in one Lookup."""
REVISION = 4
"""The revision of the protocol that this code speaks. control.proto's Hello lists the revisions."""
LINK_REVISION = 3
"""The first revision in which agents exchange keepalives, and can authenticate their packets."""
ECHO_REVISION = 4
"""The first revision in which an agent answers the probes that measure a link's round trip."""
