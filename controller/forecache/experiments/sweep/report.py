"""One HTML page that holds a whole sweep: plots, a table, and how to run it again."""

import base64
import math
import platform
from collections.abc import Iterable, Iterator
from html import escape
from importlib import metadata, resources
from pathlib import Path

import numpy as np

from forecache.experiments import plots
from forecache.experiments.plots import Panel, interval
from forecache.experiments.sweep.jobs import Job
from forecache.experiments.sweep.results import Results
from forecache.formats.network.roles import parse_cache
from forecache.formats.reading import counted
from forecache.model import Role

# Each figure's heading, its decimals, and whether less is better.
_FIGURES = {
    "latency_ms": ("Mean latency (ms)", 2, True),
    "latency_p95_ms": ("95th percentile (ms)", 1, True),
    "hit_rate": ("Hit rate", 3, False),
    "byte_hit_rate": ("Byte hit rate", 3, False),
    "origin_load_per_request": ("Origin load", 3, True),
    "origin_fills_per_request": ("of it, fills", 3, True),
    "cost_saved": ("Cost saved", 3, False),
}
_BOUND = "bound on any fixed plan (oracle)"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render(results: Results, sweep_yaml: str) -> bytes:
    """Return the report as HTML that needs no other file."""
    spec = results.inputs.spec
    title = escape(f"Caching strategies on {_short(spec.network)}, with {_short(results.workload)}")
    style = (resources.files(__package__) / "report.css").read_text("utf-8")
    page = f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{title}</title><style>{style}</style>
<h1>{title}</h1>
<p>{_setting(results)}</p>
<p>{_finding(results)}</p>
{"".join(_plots(results))}
{_table(results)}
<h2>Method</h2>
{_list(_method(results))}
<h2>What was assumed in reading the files</h2>
{_list(map(escape, results.notes or ["Nothing."]))}
<h2>To run it again</h2>
<p>Run <code>forecache compare sweep.yaml</code> on this file, which is saved beside the report.</p>
<pre>{escape(sweep_yaml)}</pre>
{_list(_provenance(results))}
</html>
"""
    return page.encode(errors="backslashreplace")


def _short(source: str) -> str:
    return Path(source).name if Path(source).suffix else source


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{item}</li>" for item in items) + "</ul>"


def _embedded(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _at(cache: str) -> str:
    if not cache:
        return "the network's own caches"
    return f"caches of {cache}" + ("" if parse_cache(cache).in_bytes else " objects")


def _setting(results: Results) -> str:
    inputs = results.inputs
    network = results.inputs.network
    users, origins = (counted(len(network.with_role(r)), r) for r in (Role.USER, Role.ORIGIN))
    return (
        f"{counted(len(network.caches), 'cache')}, {users} and {origins}. "
        f"{counted(inputs.length - inputs.warmup, 'request')} were measured after a warm-up of "
        f"{inputs.warmup:,}, with {counted(len(inputs.spec.seeds), 'seed')}."
    )


def _finding(results: Results) -> str:
    """Return a sentence on which strategy has the lowest latency at the middle cache size."""
    cache = results.caches[len(results.caches) // 2]
    means = (
        (interval(results.samples(s, cache, "latency_ms"))[0], s)
        for s in results.inputs.spec.strategies
    )
    ranked = sorted(pair for pair in means if math.isfinite(pair[0]))
    if not ranked:
        return f"With {escape(_at(cache))}, every strategy overloaded an origin."
    text = f"With {escape(_at(cache))}, <b>{escape(ranked[0][1])}</b> has the lowest mean latency"
    text += f", {ranked[0][0]:.1f} ms"
    if ranked[1:] and ranked[1][0]:
        text += f", {1 - ranked[0][0] / ranked[1][0]:.1%} below the next, {escape(ranked[1][1])}"
    return text + "."


def _bound_ms(results: Results, cache: str) -> float:
    return float(np.mean([results.bound_ms(cache, seed) for seed in results.inputs.spec.seeds]))


def _plots(results: Results) -> Iterator[str]:
    names = results.inputs.spec.strategies
    sizes = {c: parse_cache(c or "0") for c in results.caches}
    caches = sorted(sizes, key=lambda c: sizes[c].amount)
    units = {s.in_bytes for s in sizes.values()}
    x: list[float] | list[str] = [cache or "as in the file" for cache in caches]
    x_label = "size of each cache"
    if len(caches) > 1 and len(units) == 1:
        scale, x_label = (
            (1e6, "MB in each cache") if True in units else (1, "objects in each cache")
        )
        x = [sizes[cache].amount / scale for cache in caches]

    def panel(figure: str, title: str, y_label: str) -> Panel:
        series = {
            name: [results.samples(name, cache, figure) for cache in caches] for name in names
        }
        bound = {_BOUND: [_bound_ms(results, c) for c in caches]} if figure == "latency_ms" else {}
        return Panel(title, x_label, y_label, x, series, bound, from_zero=True)

    spread = " Bars are 95% confidence intervals over the seeds." * (
        len(results.inputs.spec.seeds) > 1
    )
    middle = results.caches[len(results.caches) // 2]
    for number, (panels, caption) in enumerate(
        [
            (
                [
                    panel("latency_ms", "(a) Mean latency", "round trip (ms)"),
                    panel("hit_rate", "(b) Hit rate", "share of requests"),
                    panel(
                        "origin_load_per_request", "(c) Origin load", "misses and fills per request"
                    ),
                ],
                f"Each strategy by cache size.{spread}",
            ),
            (
                [
                    panel("latency_p95_ms", "(a) 95th percentile of latency", "round trip (ms)"),
                    panel("cost_saved", "(b) Bandwidth cost saved", "share, net of fills"),
                    _over_time(results, middle),
                ],
                f"The tail and the cost; and a run with {_at(middle)}, warm-up included.",
            ),
        ],
        start=1,
    ):
        image = _embedded(plots.draw(panels, "svg"), "image/svg+xml")
        yield (
            f'<figure><img src="{image}" alt="{escape(caption)}">'
            f"<figcaption><b>Figure {number}.</b> {escape(caption)}</figcaption></figure>"
        )


def _over_time(results: Results, cache: str) -> Panel:
    """Return a chart of each strategy's mean latency in each tenth of the trace."""
    spec = results.inputs.spec
    length = results.inputs.length
    marks = np.linspace(0, length, 11)[1:]
    series = {}
    for name in spec.strategies:
        curves = []
        for seed in spec.seeds:
            served, latency_ms = np.array(results.records[Job(name, cache, seed)]["curve"])
            total = np.cumsum([0, *(latency_ms * np.diff(served, prepend=0))])
            curves.append(np.diff(np.interp([0, *marks], [0, *served], total)) / marks[0])
        series[name] = np.array(curves).T.tolist()
    return Panel(
        "(c) Mean latency over the trace",
        "requests (thousands)",
        "round trip (ms)",
        (marks / 1000).tolist(),
        series,
        from_zero=True,
    )


def _table(results: Results) -> str:
    groups = []
    for cache in results.caches:
        table = {
            name: {figure: interval(results.samples(name, cache, figure)) for figure in _FIGURES}
            for name in results.inputs.spec.strategies
        }
        rows = [
            f"<tr><td>{escape(cache or 'own') * (place == 0)}<td>{escape(name)}"
            + "".join(
                _cell(figure, row[figure], [r[figure][0] for r in table.values()])
                for figure in _FIGURES
            )
            for place, (name, row) in enumerate(table.items())
        ]
        bound = (
            f'<tr class="bound"><td><td>{_BOUND}<td>{_bound_ms(results, cache):.2f}<td colspan="6">'
        )
        groups.append(f"<tbody>{''.join(rows)}{bound}</tbody>")
    headings = "".join(f"<th>{heading}" for heading, _, _ in _FIGURES.values())
    data = _embedded(results.to_csv(), "text/csv")
    link = f'<a download="results.csv" href="{data}">Every run, as CSV</a>'
    return (
        '<div class="wide"><table><caption><b>Table 1.</b> Means over the seeds, with 95% '
        f"confidence intervals where they differ. The best of each group is bold. {link}.</caption>"
        f"<thead><tr><th>Cache<th>Strategy{headings}</thead>{''.join(groups)}</table></div>"
    )


def _cell(figure: str, value: tuple[float, float], rivals: list[float]) -> str:
    """Return a table cell with a mean and its interval, in bold if it is the best of `rivals`."""
    (mean, error) = value
    (_, decimals, less) = _FIGURES[figure]
    if math.isnan(mean):
        return "<td>overloaded"
    best = mean == (np.nanmin if less else np.nanmax)(rivals) and len(set(rivals)) > 1
    look = ' class="best"' if best and "fills" not in figure else ""
    spread = f" <small>± {error:.{decimals}f}</small>" if round(error, decimals) else ""
    return f"<td{look}>{mean:.{decimals}f}{spread}"


def _method(results: Results) -> list[str]:
    seeds = (
        "Each seed draws its own workload, and the strategies' random choices."
        if results.inputs.trace is None
        else "Every seed replays the same trace, and changes only the strategies' random choices. "
        "So the intervals say nothing of other traces."
    )
    return [
        "Latency is the round-trip sum of link delays, with any wait at a congested origin. "
        "Cost is bytes times the delay of the links that they cross.",
        "Strategies see only past requests. What they fetch to carry out a plan, the fills, "
        "counts in origin load and in cost.",
        "The bound is proven for every placement that stays fixed, even one chosen knowing all the "
        "measured requests. A strategy that follows changing popularity can beat it.",
        f"{seeds} Intervals are by Student's t.",
    ]


def _provenance(results: Results) -> Iterator[str]:
    for file, digest in results.inputs.digests.items():
        yield f"{escape(Path(file).name)} has SHA-256 <code>{digest}</code>"
    packages = (
        f"{name} {metadata.version(name)}"
        for name in ("forecache", "numpy", "scipy", "numba", "topohub")
    )
    yield f"Python {platform.python_version()}, {', '.join(packages)}"
