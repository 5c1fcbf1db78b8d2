"""The registry of compiled eviction policies, which has one for each module in `policies`."""

import pkgutil
from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module

import numpy as np

from forecache.compute.pointers import address_of
from forecache.dataplane.caches import Layout, Stores
from forecache.dataplane.eviction import policies
from forecache.dataplane.eviction.policy import Policy


def _find_policies() -> dict[str, Policy]:
    modules = pkgutil.iter_modules(policies.__path__, prefix=f"{policies.__name__}.")
    found: list[Policy] = [import_module(module.name).POLICY for module in modules]
    return {policy.name: policy for policy in found}


POLICIES = _find_policies()
LAYOUT = Layout.of(
    entry_states=[policy.entry_state for policy in POLICIES.values()],
    cache_states=[policy.cache_state for policy in POLICIES.values()],
)


def prepare_policies(names: Iterable[str]) -> None:
    """Compile or load the named policies now, so that their first use is quick.

    The names of plug-ins are passed over.
    """
    stores = _smallest_stores()
    for name in POLICIES.keys() & names:
        use(stores, POLICIES[name])


def use(stores: Stores, policy: Policy) -> None:
    """Give empty stores their eviction policy, which is compiled or loaded if it has not been."""
    shared = stores.shared
    shared["is_lru"] = policy.name == "lru"
    shared["touch"] = _address(policy.touch, integers=1)
    shared["admit"] = _address(policy.admit, integers=3)
    shared["evict"] = _address(policy.evict, integers=1)
    shared["remove"] = _address(policy.remove, integers=1)


@cache
def _address(kernel: Callable[..., None], integers: int) -> int:
    """Return a kernel's address. It is kept, since Numba is slow to find the type of the stores."""
    return address_of(kernel, _smallest_stores(), integers)


def _smallest_stores() -> Stores:
    """Return stores with one empty cache. All stores have the same layout, and so the same type."""
    one_cache = np.zeros(1, np.int64)
    return Stores.empty(LAYOUT, capacity=one_cache, in_bytes=one_cache, seed=0)
