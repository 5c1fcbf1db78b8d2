"""Line and bar charts for reports. Labels are drawn as plain text, and never parsed as TeX."""

import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import stdtrit

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers help in greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#000000")
_MARKERS = "os^vDPX"
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "figure.constrained_layout.wspace": 0.06,
    "figure.constrained_layout.hspace": 0.06,
    "grid.color": "#E6E6E6",
    "svg.fonttype": "none",
    "svg.hashsalt": "forecache",
}


def interval(samples: Sequence[float]) -> tuple[float, float]:
    """Return the mean, and half the width of its 95% confidence interval by Student's t.

    The width is 0 if there are fewer than two samples.
    """
    if len(samples) < 2:
        return float(np.mean(samples)) if len(samples) else np.nan, 0.0
    error = np.std(samples, ddof=1) / np.sqrt(len(samples))
    return float(np.mean(samples)), float(stdtrit(len(samples) - 1, 0.975) * error)


@dataclass(frozen=True)
class Panel:
    """The data and labels of one chart."""

    title: str
    x_label: str
    y_label: str
    x: Sequence[float] | Sequence[str]  # With text, the series are bars.
    series: Mapping[str, Sequence[Sequence[float]]]  # the samples at each x
    references: Mapping[str, Sequence[float]] = field(default_factory=dict)  # drawn dashed
    from_zero: bool = False


def draw(panels: Sequence[Panel], file_format: str, columns: int = 3) -> bytes:
    """Return an image of these charts with one legend. A series has one colour in all of them."""
    labels = list(dict.fromkeys(label for panel in panels for label in panel.series))
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    wide = 3.7 if columns > 1 else 5.6
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # about glyphs
        figure = Figure((wide * columns, 3.1 * rows + 0.5), layout="constrained")
        handles: dict[str, Any] = {}
        for place, panel in enumerate(panels, start=1):
            handles |= _draw(figure.add_subplot(rows, columns, place), panel, labels)
        across = min(len(handles), 2 * columns)
        figure.legend(
            handles.values(), handles, loc="outside lower center", ncols=across, frameon=False
        )
        image = io.BytesIO()
        figure.savefig(
            image,
            format=file_format,
            dpi=150,
            metadata={"Date": None} if file_format == "svg" else None,
        )
    return image.getvalue()


def _draw(axes: Axes, panel: Panel, labels: Sequence[str]) -> dict[str, Any]:
    """Draw one chart, and return what its legend needs. `labels` fixes the order of colours."""
    bars = isinstance(panel.x[0], str)
    handles = dict[str, Any]()
    x = np.arange(len(panel.x)) if bars else np.array(panel.x)
    width = 0.8 / len(panel.series)
    for place, (label, samples) in enumerate(panel.series.items()):
        (mean, error) = np.array([interval(at) for at in samples]).T
        style = labels.index(label)
        colour = _COLOURS[style % len(_COLOURS)]
        spread = error if error.any() else None
        if bars:
            middle = x + width * (place + 0.5) - 0.4
            handles[label] = axes.bar(
                middle, mean, 0.9 * width, yerr=spread, color=colour, capsize=2
            )
        else:
            look: Any = {
                "marker": _MARKERS[style % len(_MARKERS)],
                "markersize": 6.5 - 0.5 * min(place, 5),
                "markerfacecolor": "none",
                "linewidth": 1.4,
            }
            handles[label] = axes.errorbar(x, mean, spread, color=colour, capsize=2, **look)
    for label, values in panel.references.items():
        dashes: Any = {"color": "black", "linestyle": "--", "linewidth": 1}
        flat = bars and axes.hlines(values, x - 0.45, x + 0.45, **dashes)
        handles[label] = flat or axes.plot(x, values, **dashes)[0]
    if bars:
        axes.set_xticks(x, [str(label) for label in panel.x])
    elif x.min() > 0 and x.max() / x.min() >= 15:
        axes.set_xscale("log")
        axes.set_xticks(x, [f"{value:,g}" for value in x])
        axes.minorticks_off()
    elif len(x) <= 8:
        axes.set_xticks(x)
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(axis="y")
    if panel.from_zero:
        axes.set_ylim(bottom=0)
    return handles
