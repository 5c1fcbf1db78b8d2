"""Charts for reports and papers. Labels are drawn as plain text, and never parsed as TeX."""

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
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#000000")
_MARKERS = "os^vDPX"
STYLE: Any = {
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
    "pdf.fonttype": 42,  # Many publishers refuse the default, Type 3 fonts.
    "axes.formatter.useoffset": False,
}
# Without dates in them, files that are drawn from the same results are identical.
_METADATA: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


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
    x: Sequence[float] | Sequence[str]  # With text, the series are points side by side.
    series: Mapping[str, Sequence[Sequence[float]]]  # the samples at each x
    references: Mapping[str, Sequence[float]] = field(default_factory=dict)  # drawn dashed
    from_zero: bool = False  # whether the y axis must include zero


def draw(panels: Sequence[Panel], file_format: str, columns: int = 3) -> bytes:
    """Return an image of these charts with one legend. A series has one colour in all of them."""
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    width = {1: 5.6, 2: 5.0}.get(columns, 3.7) * columns
    return _images(panels, columns, (width, 3.1 * rows + 0.5), [file_format])[file_format]


def draw_alone(panel: Panel, file_formats: Sequence[str]) -> dict[str, bytes]:
    """Return one chart in each of these formats, at a size that suits a column of a paper."""
    legend_rows = -(-(len(panel.series) + len(panel.references)) // 2)
    return _images([panel], 1, (4.6, 2.9 + 0.2 * legend_rows), file_formats)


def _images(
    panels: Sequence[Panel], columns: int, inches: tuple[float, float], file_formats: Sequence[str]
) -> dict[str, bytes]:
    labels = list(dict.fromkeys(label for panel in panels for label in panel.series))
    rows = -(-len(panels) // columns)
    images = {}
    # Matplotlib warns of each character in a user's label that its font lacks.
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure(inches, layout="constrained")
        handles: dict[str, Any] = {}
        for place, panel in enumerate(panels, start=1):
            handles |= _draw(figure.add_subplot(rows, columns, place), panel, labels)
        across = min(len(handles), 2 * columns)
        figure.legend(
            handles.values(), handles, loc="outside lower center", ncols=across, frameon=False
        )
        for kind in file_formats:
            image = io.BytesIO()
            figure.savefig(image, format=kind, dpi=150, metadata=_METADATA.get(kind))
            images[kind] = image.getvalue()
            figure.set_layout_engine(None)  # Finding the layout is most of the work.
    return images


def _draw(axes: Axes, panel: Panel, labels: Sequence[str]) -> dict[str, Any]:
    """Draw one chart, and return what its legend needs. `labels` fixes the order of colours."""
    is_by_name = isinstance(panel.x[0], str)
    x = np.arange(len(panel.x)) if is_by_name else np.array(panel.x)
    handles: dict[str, Any] = {}
    lowest = 0.0
    for place, (label, samples) in enumerate(panel.series.items()):
        mean, error = np.array([interval(at) for at in samples]).T
        style = labels.index(label)
        look: Any = {
            "color": COLOURS[style % len(COLOURS)],
            "marker": _MARKERS[style % len(_MARKERS)],
            "markersize": 6 if is_by_name else 6.5 - 0.5 * min(place, 5),
            "markerfacecolor": "none",
            "linewidth": 1.4,
            "linestyle": "none" if is_by_name else "-",
        }
        # Bars would have to start at zero, which leaves the intervals too small to see.
        shift = 0.8 * (place + 0.5) / len(panel.series) - 0.4 if is_by_name else 0
        spread = error if error.any() else None
        handles[label] = axes.errorbar(x + shift, mean, spread, capsize=2, **look)
        lowest = np.nanmin([lowest, *(mean - error)])
    for label, values in panel.references.items():
        dashes: Any = {"color": "black", "linestyle": "--", "linewidth": 1}
        flat = is_by_name and axes.hlines(values, x - 0.45, x + 0.45, **dashes)
        handles[label] = flat or axes.plot(x, values, **dashes)[0]
    if is_by_name:
        axes.set_xticks(x, [str(label) for label in panel.x])
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif x.min() > 0 and x.max() / x.min() >= 15:
        axes.set_xscale("log")
        axes.set_xticks(x, [f"{value:,g}" for value in x])
        axes.minorticks_off()
    elif len(x) <= 8:
        axes.set_xticks(x)
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(axis="y")
    if lowest < 0:
        axes.axhline(0, color="#7F7F7F", linewidth=0.8)
    elif panel.from_zero:
        axes.set_ylim(bottom=0)
    return handles
