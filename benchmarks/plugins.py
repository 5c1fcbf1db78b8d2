"""How much slower the simulator runs a plug-in than a built-in strategy or eviction policy.

python benchmarks/plugins.py [NETWORK]

Each plug-in is a subclass of a built-in class that changes nothing. It therefore gives the same
hits, and any difference in time is the cost of calling Python. The requests are already in memory,
and each figure is the median of five rounds.
"""

import statistics
import sys
import time

import forecache
from forecache.model import Network, Requests
from forecache_agent import eviction, reactive

REQUESTS = 100_000
ROUNDS = 5


@eviction.register("own-lru")
class OwnLru(eviction.Lru):
    """LRU, which the simulator must call in Python because it does not know this name."""


@reactive.register("own-lce")
class OwnLce(reactive.Everywhere):
    """LCE with only `chances`, whose result the simulator keeps for each path."""


@reactive.register("own-lce-admits")
class OwnLceWithAdmits(reactive.Everywhere):
    """LCE with an `admits`, which the simulator must call for every copy."""

    def admits(self, name: str) -> bool:
        return True


def cpu_seconds(network: Network, trace: Requests, strategy: str) -> tuple[float, float]:
    """Return the CPU time of one simulation, and its hit rate."""
    started = time.process_time()
    result = forecache.simulate(network, trace, strategy)
    return time.process_time() - started, result.hit_rate


def main() -> None:
    network = forecache.load_network(sys.argv[1] if sys.argv[1:] else "topozoo/Geant2012")
    trace = forecache.workload("zipf", network, REQUESTS)
    for plugin in ("lce:own-lru", "own-lce", "own-lce-admits"):
        for strategy in ("lce", plugin):  # Compile both before any time is measured.
            cpu_seconds(network, forecache.workload("zipf", network, 100), strategy)
        ratios = []
        plugin_seconds = []
        for _ in range(ROUNDS):
            built_in_s, built_in_hit_rate = cpu_seconds(network, trace, "lce")
            plugin_s, hit_rate = cpu_seconds(network, trace, plugin)
            assert hit_rate == built_in_hit_rate
            ratios.append(plugin_s / built_in_s)
            plugin_seconds.append(plugin_s)
        print(
            f"{plugin}: {statistics.median(ratios):.1f} times the CPU of lce with lru "
            f"({min(ratios):.1f} to {max(ratios):.1f}), "
            f"{REQUESTS / statistics.median(plugin_seconds):,.0f} requests a CPU second",
            flush=True,
        )


if __name__ == "__main__":
    main()
