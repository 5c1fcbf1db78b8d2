"""What each part of `adaptive` is worth: the latency and the origin load without it.

python benchmarks/adaptive_parts.py TABLE... [--requests N] [--slot-requests N] [--only WORD]

cases.py describes the tables. Each case has a warm-up of a fifth of its requests. For each part,
this prints the change in latency over all cases as a geometric mean, the case that loses most, and
the mean change in origin load. Settings that a case never followed are not run again for it.
"""

import argparse
import statistics
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from cases import read_cases

from forecache.model import Network, Trace
from forecache.simulator import Result, simulate
from forecache.strategies.adaptive.parameters import Parameters
from forecache.strategies.adaptive.settings import EVEN, Setting
from forecache.strategies.adaptive.strategy import Adaptive

USUAL = Parameters()
NEVER = 1e9


def with_forecast(**changes: float) -> Parameters:
    return replace(USUAL, forecast=replace(USUAL.forecast, **changes))


HEURISTICS = {
    "fading of short-lived popularity": with_forecast(persistence=NEVER),
    "lasting of long memories": with_forecast(lasting_memory=NEVER),
    "short stays": with_forecast(short_stay_hits=NEVER),
    "surges": with_forecast(surge_requests=NEVER),
    "crowding in caches of bytes": with_forecast(crowding=1),
    "a short horizon at the start": with_forecast(payback_per_seen=NEVER),
    "the subgradient search": replace(USUAL, gap=1),
    "the margin for noise": replace(USUAL, noise_margin=0),
    "the margin for lost contents": replace(USUAL, loss_margin=0),
    "a small loss for new homes": replace(USUAL, rehoming_loss=1),
    "the price of a miss": replace(USUAL, miss_price=0),
    "no homes beside full pins": replace(USUAL, full_share=1),
    "even homes where detours are short": replace(USUAL, negligible_detour=0),
    "homes that follow traffic": replace(USUAL, home_drift=NEVER),
}
FAMILIES: dict[str, Callable[[Setting], bool]] = {
    "settings: all pinned": lambda setting: setting.pinned == 1,
    "settings: partly pinned": lambda setting: 0 < setting.pinned < 1,
    "settings: no pins, hash routing": lambda setting: setting.mode == EVEN,
    "settings: no pins, split caches": lambda setting: setting.mode.startswith("split+"),
    "settings: no pins, lru": lambda setting: setting.eviction == "lru",
    "settings: pins and lce": lambda setting: setting.pinned > 0 and not setting.homes,
    "settings: wide homes": lambda setting: setting.homes == "wide",
}


def run(network: Network, trace: Trace, strategy: Adaptive, slot_requests: int | None) -> Result:
    return simulate(network, trace, strategy, warmup=len(trace) // 5, slot_requests=slot_requests)


def show(part: str, pairs: dict[str, tuple[Result, Result]]) -> None:
    ratios = {
        case: without.latency_ms / whole.latency_ms for case, (whole, without) in pairs.items()
    }
    worst = max(ratios, key=ratios.__getitem__)
    load = statistics.mean(
        without.origin_load_per_request - whole.origin_load_per_request
        for whole, without in pairs.values()
    )
    print(
        f"{part:40} latency {statistics.geometric_mean(ratios.values()) - 1:+6.1%}, "
        f"at worst {ratios[worst] - 1:+6.1%} ({worst}); origin load {load:+.3f}",
        flush=True,
    )


def main(args: argparse.Namespace) -> None:
    cases = {c.name: c.load(args.requests) for table in args.tables for c in read_cases(table)}
    whole = {name: run(*case, Adaptive(), args.slot_requests) for name, case in cases.items()}
    for part in (*FAMILIES, *HEURISTICS):
        if args.only and not any(word in part for word in args.only):
            continue
        is_removed = FAMILIES.get(part, lambda _: False)
        removed = {str(setting) for setting in Adaptive().settings if is_removed(setting)}
        settings = [setting for setting in Adaptive().settings if not is_removed(setting)]
        pairs = {}
        for name, case in cases.items():
            without = whole[name]
            if part in HEURISTICS or removed & {slot.setting for slot in without.slots}:
                strategy = Adaptive(parameters=HEURISTICS.get(part), settings=settings)
                without = run(*case, strategy, args.slot_requests)
            pairs[name] = whole[name], without
        show(part, pairs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", type=Path)
    parser.add_argument("--requests", type=int, help="the most to take from each trace")
    parser.add_argument("--slot-requests", type=int)
    parser.add_argument("--only", action="append", metavar="WORD", help="of the parts' names")
    main(parser.parse_args())
