"""One HTML page that holds a whole sweep: plots, a table, and how to run it again."""

import base64
import math
import platform
from collections.abc import Iterable, Iterator
from dataclasses import replace
from html import escape
from importlib import metadata, resources
from pathlib import Path

import numpy as np

from forecache.experiments import plots
from forecache.experiments.plots import interval
from forecache.experiments.sweep import charts
from forecache.experiments.sweep.charts import BOUND_LABEL
from forecache.experiments.sweep.results import Results
from forecache.formats.content_share import is_share
from forecache.formats.network.roles import parse_cache
from forecache.formats.reading import counted
from forecache.model import Role

# Each metric's heading, its decimals, and whether less is better.
_FIGURES = {
    "latency_ms": ("Mean latency (ms)", 2, True),
    "latency_p95_ms": ("95th percentile (ms)", 1, True),
    "hit_rate": ("Hit rate", 3, False),
    "byte_hit_rate": ("Byte hit rate", 3, False),
    "origin_load_per_request": ("Origin load", 3, True),
    "origin_fills_per_request": ("Fills from origins", 3, True),
    "cost_saved": ("Cost saved", 3, False),
}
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
    if is_share(cache):
        return f"caches that each hold {cache} of the distinct content"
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
    cache = results.middle_cache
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


def _plots(results: Results) -> Iterator[str]:
    panels = charts.panels_of(results)
    has_seeds = len(results.inputs.spec.seeds) > 1
    spread = " Bars are 95% confidence intervals over the seeds." if has_seeds else ""
    first = {
        "latency": "Mean latency",
        "latency-p95": "95th percentile of latency",
        "hit-rate": "Hit rate",
        "byte-hit-rate": "Byte hit rate",
    }
    second = {
        "origin-load": "Origin load",
        "cost-saved": "Bandwidth cost saved",
        "latency-over-time": "Mean latency over the trace",
    }
    over_time = f"Chart (c) is for {_at(results.middle_cache)}, and includes the warm-up."
    groups = [
        (first, 2, f"Latency and hit rates, by cache size.{spread}"),
        (second, 3, f"Origin load and cost by cache size, and latency over time. {over_time}"),
    ]
    for number, (titles, columns, caption) in enumerate(groups, start=1):
        titled = [
            replace(panels[name], title=f"({letter}) {titles[name]}")
            for letter, name in zip("abcd", titles, strict=False)
        ]
        image = _embedded(plots.draw(titled, "svg", columns), "image/svg+xml")
        yield (
            f'<figure><img src="{image}" alt="{escape(caption)}">'
            f"<figcaption><b>Figure {number}.</b> {escape(caption)}</figcaption></figure>"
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
        bound_ms = results.mean_bound_ms(cache)
        bound = f'<tr class="bound"><td><td>{BOUND_LABEL}<td>{bound_ms:.2f}<td colspan="6">'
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
