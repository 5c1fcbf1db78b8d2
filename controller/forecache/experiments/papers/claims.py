"""Judging a paper's claims against our measurements."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from forecache.experiments.plots import Panel
from forecache.model import Network, Trace

RealTrace = Callable[[Network], Trace]
"""A function that reads the user's trace and places its requests on a paper's network."""

# A result this many times a paper's highest gain suggests that we measure something else.
_FAR_ABOVE = 2


@dataclass(frozen=True)
class Claim:
    """One claim of a paper: what it is about, the paper's figure, ours, and the verdict."""

    subject: str
    paper: str
    measured: str
    verdict: str


@dataclass(frozen=True)
class Reproduction:
    """The results of repeating one paper's experiments."""

    title: str
    setting: Sequence[str]  # what was run, and what stands in for data that we lack
    claims: Sequence[Claim]
    figures: Mapping[str, Sequence[Panel]]  # by file name


def verdict(held: Iterable[bool]) -> str:
    """Return in words whether a claim held in all cases, in none, or in some."""
    cases = list(held)
    if all(cases) or not any(cases):
        return "holds" if all(cases) else "does not hold"
    return f"holds in {sum(cases)} of {len(cases)} cases"


def at_least(subject: str, low: float, high: float, shares: Sequence[float]) -> Claim:
    """Judge a claim of a gain of at least `low` percent, where the paper saw up to `high`.

    `shares` has the measured gain of each case, as a fraction. If their median is far above `high`,
    the verdict is "differs".
    """
    measured = _span(round(100 * min(shares), 1), round(100 * max(shares), 1))
    differs = 100 * statistics.median(shares) > _FAR_ABOVE * high
    outcome = "differs" if differs else verdict(100 * s >= low for s in shares)
    return Claim(subject, _span(low, high), measured, outcome)


def within(subject: str, limit: float, shares: Sequence[float]) -> Claim:
    """Judge a claim that none of these fractions is above `limit` percent."""
    measured = f"at most {100 * max(shares):.2f}%"
    return Claim(
        subject, f"at most {limit:g}%", measured, verdict(100 * s <= limit for s in shares)
    )


def _span(low: float, high: float) -> str:
    return f"{low:g}%" if low == high else f"{low:g} to {high:g}%"
