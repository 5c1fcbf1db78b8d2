"""Fills and directives under steady demand, once the pins have settled.

python benchmarks/steady.py NETWORK

Each strategy serves 60,000 Zipf requests for 2,000 objects, of which the first third are the
warm-up, in slots of 10 requests and of 1,000.
"""

import sys
from itertools import product

import forecache

REQUESTS = 60_000


def main(source: str) -> None:
    network = forecache.load_network(source, cache=10)
    trace = forecache.workload("zipf", network, REQUESTS)
    for strategy, length in product(("adaptive", "greedy-caching", "cp-dynamic"), (10, 1000)):
        result = forecache.simulate(
            network, trace, strategy, warmup=REQUESTS // 3, slot_requests=length
        )
        print(
            f"{strategy} in slots of {length:,}: {result.fills_per_request:.3f} fills and "
            f"{result.signalling_bytes / result.requests:.0f} bytes of signalling for each request",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
