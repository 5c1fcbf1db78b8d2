"""The charts of a sweep. The report shows them in groups, and each is also saved alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from forecache.experiments import plots
from forecache.experiments.plots import Panel
from forecache.experiments.sweep.jobs import Job
from forecache.experiments.sweep.results import Results
from forecache.formats.content_share import is_share
from forecache.formats.network.roles import parse_cache

BOUND_LABEL = "bound on any fixed plan (oracle)"
# The charts against cache size, by file name. Each has its key in a run's results, and its label.
_BY_SIZE = {
    "latency": ("latency_ms", "mean latency (ms)"),
    "latency-p95": ("latency_p95_ms", "95th percentile of latency (ms)"),
    "hit-rate": ("hit_rate", "hit rate"),
    "byte-hit-rate": ("byte_hit_rate", "byte hit rate"),
    "origin-load": ("origin_load_per_request", "misses and fills per request"),
    "cost-saved": ("cost_saved", "share of cost saved, net of fills"),
}


def panels_of(results: Results) -> dict[str, Panel]:
    """Return every chart of a sweep, without a title, by the name of its file."""
    caches, x, x_label = _sizes(results)
    panels = {}
    for name, (metric, y_label) in _BY_SIZE.items():
        series = {
            strategy: [results.samples(strategy, cache, metric) for cache in caches]
            for strategy in results.inputs.spec.strategies
        }
        panels[name] = Panel("", x_label, y_label, x, series)
    bound = {BOUND_LABEL: [results.mean_bound_ms(cache) for cache in caches]}
    panels["latency"] = replace(panels["latency"], references=bound)
    return panels | {"latency-over-time": _over_time(results, results.middle_cache)}


def files_of(results: Results) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of a PDF file and an SVG file for each chart."""
    for name, panel in panels_of(results).items():
        for file_format, content in plots.draw_alone(panel, ("pdf", "svg")).items():
            yield f"{name}.{file_format}", content


def _sizes(results: Results) -> tuple[list[str], list[float] | list[str], str]:
    """Return the cache sizes in rising order, their positions on the x axis, and its label."""
    sizes = {cache: _amount(cache) for cache in results.caches}
    caches = sorted(sizes, key=sizes.__getitem__)
    labels = {label for label, _ in sizes.values()}
    if len(caches) == 1 or len(labels) > 1:
        return caches, [cache or "as in the file" for cache in caches], "size of each cache"
    return caches, [sizes[cache][1] for cache in caches], labels.pop()


def _amount(cache: str) -> tuple[str, float]:
    """Return the label of the axis that suits a cache size, and the size's position on it."""
    if is_share(cache):
        return "size of each cache (% of the distinct content)", float(cache.strip("% "))
    size = parse_cache(cache or "0")
    if size.in_bytes:
        return "MB in each cache", size.amount / 1e6
    return "objects in each cache", size.amount


def _over_time(results: Results, cache: str) -> Panel:
    """Return a chart of each strategy's mean latency in each tenth of the trace."""
    spec = results.inputs.spec
    marks = np.linspace(0, results.inputs.length, 11)[1:]
    series = {}
    for name in spec.strategies:
        curves = []
        for seed in spec.seeds:
            served, latency_ms = np.array(results.records[Job(name, cache, seed)]["curve"])
            total = np.cumsum([0, *(latency_ms * np.diff(served, prepend=0))])
            curves.append(np.diff(np.interp([0, *marks], [0, *served], total)) / marks[0])
        series[name] = np.array(curves).T.tolist()
    return Panel("", "requests (thousands)", "mean latency (ms)", (marks / 1000).tolist(), series)
