"""The findings of a sizing study in words, and one HTML page that holds the whole study."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib import resources

from forecache.formats.content_share import describe_storage
from forecache.formats.reading import counted
from forecache.model import Capacity
from forecache.simulator import Result
from forecache.sizing import charts
from forecache.sizing.goal import SAFETY
from forecache.sizing.outcome import Sizing
from forecache.sizing.study import LEAST_GAIN

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = "td:nth-child(2), th:nth-child(2) { text-align: right; } table { width: auto; }"


def findings(sizing: Sizing) -> Iterator[str]:
    """Yield the study's conclusions, as sentences of plain text."""
    result = sizing.result
    used = sum(amount > 0 for amount in sizing.caches.values())
    yield (
        f"With {describe_storage(sizing.budget)} at {counted(used, 'site')}, {result.strategy} has "
        f"a hit rate of {result.hit_rate:.3f} and a mean latency of {_latency(result)}."
    )
    even = _latency(sizing.even_result)
    if sizing.is_even:
        yield "An even split is as good as any division that was tried, so the sizes are even."
    elif sizing.gain >= LEAST_GAIN:
        yield f"That latency is {sizing.gain:.1%} below an even split's {even}."
    elif sizing.gain >= 0:
        yield f"An even split is as good, with {even}."
    else:
        yield (
            f"An even split did better, with {even}. The uneven sizes suited only the start of "
            "the log, so prefer the even split."
        )
    if not sizing.meets_goal:
        yield "The target was reached on the first part of the log, but it was missed on the rest."
    yield (
        f"The knee, where the hit rate starts to level off, is at about "
        f"{_storage(sizing, sizing.knee.storage)} and a hit rate of {sizing.knee.hit_rate:.2f}."
    )


def comparison(sizing: Sizing) -> list[list[str]]:
    """Return a table of the figures on the rest of the log, with its headings in the first row."""
    results = {
        "chosen sizes": sizing.result,
        "even split": sizing.even_result,
        "no caches": sizing.uncached_result,
    }
    rows = [
        [
            label,
            _latency(result),
            f"{result.latency_p95_ms:.1f} ms",
            f"{result.hit_rate:.3f}",
            f"{result.byte_hit_rate:.3f}",
            f"{result.origin_load_per_request:.3f}",
        ]
        for label, result in results.items()
    ]
    return [["", "latency", "95th percentile", "hit rate", "byte hit rate", "origin load"], *rows]


def site_table(sizing: Sizing) -> list[list[str]]:
    """Return a table of the sites, the largest cache first, with its headings in the first row."""
    network = sizing.network
    names = sorted(sizing.caches, key=lambda name: (-sizing.caches[name], -sizing.traffic[name]))
    rows = [["site", "cache", "of the storage", "of the requests"]]
    for name in names:
        label = network.nodes[network.index[name]].title
        amount = sizing.caches[name]
        rows.append(
            [
                name if label == name else f"{name} ({label})",
                _storage(sizing, amount) if amount else "none",
                f"{amount / sizing.budget.amount:.1%}",
                f"{sizing.traffic[name]:.1%}",
            ]
        )
    return rows


def render(sizing: Sizing, title: str, notes: Sequence[str], replay_command: str) -> bytes:
    """Return the report as HTML that needs no other file.

    `notes` says what was assumed in reading the files, and `replay_command` repeats the figures.
    """
    style = (resources.files("forecache.experiments.sweep") / "report.css").read_text("utf-8")
    site_map = charts.site_map(sizing)
    curve_rows = [["total storage", "hit rate on the first part", "latency on the first part"]]
    curve_rows += [
        [_storage(sizing, point.storage), f"{point.hit_rate:.3f}", f"{point.latency_ms:.2f} ms"]
        for point in sizing.points
    ]
    page = f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title><style>{style}{_STYLE}</style>
<h1>{escape(title)}</h1>
<p>{escape(" ".join(findings(sizing)))}</p>
<p>The sizes were chosen on the first {sizing.fitted_requests:,} requests. These figures are from
the other {sizing.result.requests:,}.</p>
{_table(comparison(sizing))}
<h2>How much</h2>
{_image(charts.curves(sizing), "Hit rate and latency against total storage")}
{_table(curve_rows)}
<h2>Where</h2>
{_image(site_map, "A map of the sites and their caches") if site_map else ""}
{_table(site_table(sizing))}
<h2>Method</h2>
{_list(_method(sizing))}
<h2>What was assumed in reading the files</h2>
{_list(notes or ["Nothing."])}
<h2>To check it</h2>
<p>This command replays the log on the sized network, and gives the figures above.</p>
<pre>{escape(replay_command)}</pre>
</html>
"""
    return page.encode(errors="backslashreplace")


def _method(sizing: Sizing) -> Iterator[str]:
    yield (
        "All possible copies were ranked by the latency that they save for their size, and each "
        "site was given the room that its share of the best copies takes. Uneven sizes are chosen "
        f"only if they beat an even split by {LEAST_GAIN:.0%} or more on the first part."
    )
    yield (
        "The curves are from short simulations of the first part, whose distinct content is "
        f"{describe_storage(sizing.content)}. Caches are colder there and the strategy "
        "adapts less often, so the rest may give other figures."
    )
    yield (
        "To find the knee, a straight line is drawn from no storage to room for all that content. "
        "The knee is where the hit rate lies farthest above the line."
    )
    if not sizing.goal.budget:
        yield f"The budget aims for up to {SAFETY:.0%} fewer misses or less latency than asked."
    if sizing.goal.sites:
        yield "The even split divides the storage among the sites that were chosen."
    yield (
        "A request counts toward the site nearest to where it entered. Latency adds up the links' "
        "delays, and leaves out the time to send the content."
    )


def _storage(sizing: Sizing, amount: int) -> str:
    return describe_storage(Capacity(amount, sizing.budget.in_bytes))


def _latency(result: Result) -> str:
    if result.latency_ms is None:
        return "infinity (an origin is overloaded)"
    return f"{result.latency_ms:.2f} ms"


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _image(png: bytes, description: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<figure><img alt="{description}" src="{source}"></figure>'


def _table(rows: Sequence[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in rows[1:])
    return f'<div class="wide"><table><thead>{row(rows[0], "th")}</thead>{body}</table></div>'
