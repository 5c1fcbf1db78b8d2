"""Seeded synthetic traces."""

import numpy as np

from forecache.model import DEFAULT_SIZE_BYTES, InputError, Network, Role, Trace


def zipf(
    network: Network, requests: int, objects: int = 2000, alpha: float = 0.9, seed: int = 1
) -> Trace:
    """Every user asks equally often, with the same Zipf taste, for objects spread over origins."""
    random = np.random.default_rng(seed)
    origins = network.with_role(Role.ORIGIN)
    reach = np.isfinite(network.paths.delay_ms[:, origins].sum(axis=1))
    if not (users := [user for user in network.with_role(Role.USER) if reach[user]]):
        raise InputError("no user has a path to every origin, so give a trace")
    prefixes = [
        (network.nodes[o].prefix or "").rstrip("/") for o in random.choice(origins, objects)
    ]
    popularity = np.arange(1, objects + 1) ** -alpha
    return Trace(
        names=tuple(f"{prefix}/object-{rank}" for rank, prefix in enumerate(prefixes, start=1)),
        size_bytes=np.full(objects, DEFAULT_SIZE_BYTES),
        node=random.choice(users, requests),
        obj=random.choice(objects, requests, p=popularity / popularity.sum()),
    )
