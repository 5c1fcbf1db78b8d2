"""Latency and hit rate against Icarus's, for the strategies that the tests have no figures for.

python benchmarks/icarus_strategies.py NETWORK ICARUS-PYTHON

Both sides get the same homes, clusters and nearest caches, which Icarus takes as given.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from simulator import run_icarus

from forecache.dataplane.hash_variants import clusters
from forecache.dataplane.rules import home_table, homes_of
from forecache.formats import load_network
from forecache.simulator import simulate
from forecache.simulator.run import catalogue_of
from forecache.strategies import homes
from forecache.strategies.reactive import DEFAULT_LOCAL_SHARE as SHARE
from forecache.synthetic import workloads

IN_ICARUS = {
    "edge": {"name": "EDGE"},
    "partition": {"name": "PARTITION"},
    "bernoulli": {"name": "RAND_BERNOULLI"},
    "hash-routing": {"name": "HR_SYMM"},
    "edge-hash": {"name": "HR_EDGE_CACHE", "routing": "SYMM", "edge_cache_ratio": SHARE},
    "hash-on-path": {"name": "HR_ON_PATH", "routing": "SYMM", "on_path_cache_ratio": SHARE},
    "hash-asymmetric": {"name": "HR_ASYMM"},
    "hash-multicast": {"name": "HR_MULTICAST"},
    "hash-hybrid-am": {"name": "HR_HYBRID_AM"},
    "hash-hybrid-sm": {"name": "HR_HYBRID_SM"},
    "hash-clustered": {"name": "HR_CLUSTER", "intra_routing": "SYMM"},
}


def main(source: str, python: str, folder: Path) -> None:
    network = load_network(source)
    trace = workloads.zipf(network, 40_000, objects=10_000, alpha=0.8)
    catalogue, caches = catalogue_of(network, trace), np.array(network.caches)
    digests, cluster = catalogue.names.digests, clusters(network)
    members = [caches[cluster[caches] == each] for each in range(cluster.max() + 1)]
    everywhere = homes_of(home_table(network, homes.even(network)), catalogue.origin, digests)
    given = {
        "homes": everywhere.tolist(),
        "cluster": cluster.tolist(),
        "cluster_homes": [each[digests % len(each)].tolist() for each in members],
        "nearest": network.caches_by_distance[:, 0].tolist(),
    }
    for name, strategy in IN_ICARUS.items():
        theirs = run_icarus(python, network, trace, folder, strategy=strategy, **given)
        ours = simulate(network, trace, name)
        print(
            f"{name:16} latency {ours.latency_ms:.2f} against {theirs['latency_ms']:.2f} ms "
            f"({ours.latency_ms / theirs['latency_ms'] - 1:+.1%}), hit rate {ours.hit_rate:.4f} "
            f"against {theirs['hit_rate']:.4f} ({ours.hit_rate / theirs['hit_rate'] - 1:+.1%})"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2], Path(scratch))
