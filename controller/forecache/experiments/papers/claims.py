"""A paper's claim, and what became of it."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from forecache.experiments.plots import Panel
from forecache.model import Network, Trace

RealTrace = Callable[[Network], Trace]
"""A user's trace, with its requests laid on a paper's network."""

_FAR_ABOVE = 2  # times the most that a paper claims: something else is being measured


@dataclass(frozen=True)
class Claim:
    subject: str
    paper: str
    measured: str
    verdict: str


@dataclass(frozen=True)
class Reproduction:
    title: str
    setting: Sequence[str]  # what was run, and what stands in for data that we lack
    claims: Sequence[Claim]
    figures: Mapping[str, Sequence[Panel]]  # by file name


def verdict(held: Iterable[bool]) -> str:
    cases = list(held)
    if all(cases) or not any(cases):
        return "holds" if all(cases) else "does not hold"
    return f"holds in {sum(cases)} of {len(cases)} cases"


def at_least(subject: str, low: float, high: float, shares: Sequence[float]) -> Claim:
    """The paper gives percentages from `low` to `high`. A case holds if it reaches `low`.

    A measurement far above the claim does not bear it out either.
    """
    measured = _span(round(100 * min(shares), 1), round(100 * max(shares), 1))
    differs = 100 * statistics.median(shares) > _FAR_ABOVE * high
    outcome = "differs" if differs else verdict(100 * s >= low for s in shares)
    return Claim(subject, _span(low, high), measured, outcome)


def within(subject: str, limit: float, shares: Sequence[float]) -> Claim:
    measured = f"at most {100 * max(shares):.2f}%"
    return Claim(
        subject, f"at most {limit:g}%", measured, verdict(100 * s <= limit for s in shares)
    )


def _span(low: float, high: float) -> str:
    return f"{low:g}%" if low == high else f"{low:g} to {high:g}%"
