"""The two pictures of a sizing report: the curves against storage, and the map of sites."""

import io
import math
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from matplotlib.transforms import Bbox

from forecache.experiments.plots import COLOURS, STYLE
from forecache.formats.content_share import describe_storage
from forecache.model import Capacity, Role
from forecache.sizing.curve import Curve
from forecache.sizing.outcome import Sizing, latency_of

_BLUE, _ORANGE, _GREEN = COLOURS[:3]
_GREY = "#7F7F7F"
_MOST_LABELS = 10
_LEAST_LINEAR_SHARE = 0.03
"""The axis of storage is linear, which shows the knee, unless the budget is under this share."""
_LARGEST_CIRCLE = 1500  # in square points


def curves(sizing: Sizing) -> bytes:
    """Return a PNG of the hit rate and the latency against the total storage."""
    return _png((10, 3.9), lambda figure: _draw_curves(figure, sizing))


def site_map(sizing: Sizing) -> bytes | None:
    """Return a PNG of the sites and their sizes, or None if most have no coordinates."""
    nodes = sizing.network.nodes
    places = {n.name: n.location for n in nodes if n.location and n.name in sizing.caches}
    if len(places) < max(len(sizing.caches) / 2, 2):
        return None
    return _png((10, 5.4), lambda figure: _draw_map(figure.add_subplot(), sizing, places))


def _png(inches: tuple[float, float], draw: Callable[[Figure], None]) -> bytes:
    # Matplotlib warns of each character in a user's label that its font lacks.
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure(inches, layout="constrained")
        draw(figure)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def _draw_curves(figure: Figure, sizing: Sizing) -> None:
    curve = Curve.through(sizing.points)
    in_bytes = sizing.budget.in_bytes
    measured = {
        "hit_rate": (sizing.result.hit_rate, sizing.even_result.hit_rate),
        "latency_ms": (latency_of(sizing.result), latency_of(sizing.even_result)),
    }

    def tick(value: float, _: object) -> str:
        return describe_storage(Capacity(round(value), True)) if in_bytes else f"{value:,.0f}"

    for axes, metric, label in zip(
        figure.subplots(1, 2), measured, ("Hit rate", "Mean latency (ms)"), strict=True
    ):
        storage = [point.storage for point in sizing.points]
        values = [getattr(point, metric) for point in sizing.points]
        chosen, even = measured[metric]
        axes.plot(curve.storage, getattr(curve, metric), color=_BLUE, linewidth=1.4)
        axes.plot(
            storage, values, "o", color=_BLUE, markersize=4, label="simulated on the first part"
        )
        axes.axvline(sizing.knee.storage, color=_GREY, linestyle=":", label="knee")
        budget = sizing.budget.amount
        axes.plot(
            budget, chosen, "*", color=_ORANGE, markersize=13, label="chosen sizes, on the rest"
        )
        hollow = {"markerfacecolor": "none", "markersize": 8, "markeredgewidth": 1.4}
        axes.plot(budget, even, "s", color=_GREEN, label="even split, on the rest", **hollow)
        if (target := getattr(sizing.goal, metric)) is not None:
            axes.axhline(target, color="black", linestyle="--", linewidth=1, label="target")
        if budget < _LEAST_LINEAR_SHARE * storage[-1]:
            axes.set_xscale("log")
        else:
            axes.set_xlim(left=0)
            axes.locator_params(axis="x", nbins=6)
        axes.set(ylabel=label, xlabel="Total storage" + " (objects)" * (not in_bytes))
        axes.xaxis.set_major_formatter(FuncFormatter(tick))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(axis="y")
    handles = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    shown = {str(label): line for label, line in handles.items() if not str(label).startswith("_")}
    figure.legend(shown.values(), shown, loc="outside lower center", ncols=5, frameon=False)


def _draw_map(axes: Axes, sizing: Sizing, places: dict[str, tuple[float, float]]) -> None:
    """Draw each site as a circle whose area is its cache's size, on an equirectangular grid."""
    network = sizing.network
    links = [link for link in network.links if link.a in places and link.b in places]
    if len(links) < math.comb(len(places), 2):  # The links of a full mesh would say nothing.
        for link in links:
            latitudes, longitudes = zip(places[link.a], places[link.b], strict=True)
            axes.plot(longitudes, latitudes, color="#D0D0D0", linewidth=0.8, zorder=1)
    names = sorted(places, key=lambda name: -sizing.caches[name])
    latitude, longitude = np.array([places[name] for name in names]).T
    amount = np.array([sizing.caches[name] for name in names], float)
    area = _LARGEST_CIRCLE * amount / max(amount.max(), 1)
    axes.scatter(longitude, latitude, area, color=_BLUE, alpha=0.45, linewidths=0, zorder=2)
    has_cache = amount > 0
    axes.plot(
        longitude[has_cache],
        latitude[has_cache],
        ".",
        color=_BLUE,
        label="cache, with its size as the circle's area",
    )
    if not has_cache.all():
        axes.plot(
            longitude[~has_cache],
            latitude[~has_cache],
            "x",
            color=_GREY,
            markersize=5,
            label="no cache",
        )
    gateways = (
        network.names[node]
        for origin in network.with_role(Role.ORIGIN)
        for node in network.neighbours[origin]
    )
    if at_origins := [places[name] for name in gateways if name in places]:
        latitudes, longitudes = zip(*at_origins, strict=True)
        axes.plot(
            longitudes,
            latitudes,
            "D",
            color=_ORANGE,
            markerfacecolor="none",
            markersize=8,
            label="linked to an origin",
        )
    axes.set(xlabel="Longitude", ylabel="Latitude")
    axes.margins(0.12)
    middle = math.radians((latitude.min() + latitude.max()) / 2)
    axes.set_aspect(1 / max(math.cos(middle), 0.2), adjustable="datalim")
    axes.figure.legend(loc="outside lower center", ncols=3, frameon=False)
    _label_sites(axes, sizing, places, dict(zip(names, area.tolist(), strict=True)))


def _label_sites(
    axes: Axes, sizing: Sizing, places: dict[str, tuple[float, float]], areas: dict[str, float]
) -> None:
    """Label the sites in the order of `areas`, each above or below its circle, if there is room."""
    taken: list[Bbox] = []
    axes.get_figure(root=True).draw_without_rendering()  # type: ignore[union-attr]
    for name, area in list(areas.items())[:_MOST_LABELS]:
        node = sizing.network.nodes[sizing.network.index[name]]
        text = node.title[:30] + f": {describe_storage(node.cache)}" * bool(area)
        gap = max(math.sqrt(area) / 2, 4) + 2
        for offset, align in ((gap, "bottom"), (-gap, "top")):
            look: Any = {"ha": "center", "va": align, "color": "black" if area else _GREY}
            label = axes.annotate(
                text, places[name][::-1], (0, offset), textcoords="offset points", size=8.5, **look
            )
            box = label.get_window_extent()
            if not box.count_overlaps(taken):
                taken.append(box)
                break
            label.remove()
