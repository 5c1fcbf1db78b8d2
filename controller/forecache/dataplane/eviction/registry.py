"""The registry of compiled eviction policies, which has one for each module in `policies`."""

import pkgutil
from collections.abc import Iterable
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
    one_cache = np.zeros(1, np.int64)
    stores = Stores.empty(LAYOUT, capacity=one_cache, in_bytes=one_cache, seed=0)
    for name in POLICIES.keys() & names:
        use(stores, POLICIES[name])


def use(stores: Stores, policy: Policy) -> None:
    """Give empty stores their eviction policy, which is compiled or loaded if it has not been."""
    shared = stores.shared
    shared["is_lru"] = policy.name == "lru"
    shared["touch"] = address_of(policy.touch, stores, integers=1)
    shared["admit"] = address_of(policy.admit, stores, integers=3)
    shared["evict"] = address_of(policy.evict, stores, integers=1)
    shared["remove"] = address_of(policy.remove, stores, integers=1)
