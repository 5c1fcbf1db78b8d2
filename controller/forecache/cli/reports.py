"""Printing a running controller's answers for people."""

from dataclasses import asdict
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from forecache.cli.output import Output, say
from forecache.errors import listed

if TYPE_CHECKING:
    from forecache.client import (
        Location,
        NodeLocation,
        PinList,
        PinnedObject,
        PurgeResult,
        RouterStatus,
        Status,
    )

_MOST_NAMED = 20
_NOT_SAVED = "warning: the controller has no --state file, so it will forget this when it restarts"


def show_status(status: "Status", output: Output) -> None:
    """Print the slot and the strategy, a row for each router, and any problems."""
    output.line(
        f"Slot {status.slot:,}, strategy {status.strategy} (objective {status.objective}), "
        f"{_counted(status.manual_pins, 'manual pin')}"
    )
    output.line()
    heading = ["router", "health", "service", "pinned", "reactive", "capacity", "hit rate"]
    output.table([heading, *map(_router_row, status.routers)])
    if status.problems:
        output.line()
    for problem in status.problems:
        output.line(problem)


def _router_row(router: "RouterStatus") -> list[str]:
    service = "drained" if router.drained else "draining" if router.draining else "on"
    amounts = (
        _amount(each, router.unit) for each in (router.pinned, router.reactive, router.capacity)
    )
    hit_rate = "-" if router.hit_rate is None else f"{router.hit_rate:.3f}"
    return [router.name, router.health, service, *amounts, hit_rate]


def _amount(amount: int, unit: str) -> str:
    if unit != "bytes":
        return f"{amount:,}"
    power = min((len(str(amount)) - 1) // 3, 4)
    return f"{amount / 1000**power:.{1 if power else 0}f} {('', 'k', 'M', 'G', 'T')[power]}B"


def show_location(location: "Location", output: Output) -> None:
    """Print who holds an object and why, and a row for each node that has to do with it."""
    held = f"is held by {listed(location.holders, _MOST_NAMED)}"
    output.line(f"{location.name} {held if location.holders else 'is in no cache'}.")
    if location.unknown:
        output.line(f"No answer came from {listed(location.unknown, _MOST_NAMED)}.")
    output.line(location.reason)
    if location.origin:
        output.line()
        heading = ["node", "holds", "requests/s", "saves ms/s", "price ms/s", "sends to"]
        nodes = (node for node in location.nodes if node.name != location.origin)
        output.table([heading, *map(_node_row, nodes)])


def _node_row(node: "NodeLocation") -> list[str]:
    targets = [
        ("itself" if each.target == node.name else each.target)
        + ("" if each.probability == 1 else f" {each.probability:.0%}")
        for each in node.sends_to
    ]
    figures = node.rate_per_s or None, node.saving_ms_per_s, node.price_ms_per_s
    cells = ("-" if figure is None else f"{figure:,.2f}" for figure in figures)
    return [node.name, node.holds or "-", *cells, listed(targets, 3)]


def percent_filled(pins: "PinList") -> int:
    """Return how many of every hundred copies have been fetched."""
    copies = sum(len(pin.at) for pin in pins.pins)
    return 100 * sum(len(pin.filled) for pin in pins.pins) // max(copies, 1)


def show_pins(pins: "PinList", output: Output) -> None:
    """Print a row for each manual pin, and say how many copies are in place."""
    if not pins.pins:
        output.line("Nothing is pinned by hand.")
        return
    output.table([["name", "fetched", "expires (UTC)", "at"], *map(_pin_row, pins.pins)])
    copies = sum(len(pin.at) for pin in pins.pins)
    filled = sum(len(pin.filled) for pin in pins.pins)
    rest = "" if filled == copies else " Run `forecache pin` to see how the others get on."
    output.line(f"Copies in place: {filled:,} of {copies:,}.{rest}")
    if failed := [pin.name for pin in pins.pins if pin.failed]:
        say(
            f"warning: fetching {listed(failed)} has failed, and will be tried again in later slots"
        )
    if not pins.saved:
        say(_NOT_SAVED)


def _pin_row(pin: "PinnedObject") -> list[str]:
    expires = "never"
    if pin.expires_at:
        expires = f"{datetime.fromtimestamp(pin.expires_at, UTC):%Y-%m-%d %H:%M:%S}"
    return [pin.name, f"{len(pin.filled)} of {len(pin.at)}", expires, listed(pin.at) or "no room"]


def show_unpinned(left: "PinList", output: Output) -> None:
    """Say how many manual pins are left, and which names had none."""
    if left.not_pinned:
        say(f"note: there was no manual pin of {listed(left.not_pinned)}")
    output.line(f"That leaves {_counted(len(left.pins), 'manual pin')}.")


def pins_as_json(pins: "PinList") -> dict[str, object]:
    """Return manual pins for `--json`: their names as `pins`, and the details as `objects`."""
    whole = asdict(pins)
    return whole | {"pins": [pin.name for pin in pins.pins], "objects": whole["pins"]}


def show_purge(result: "PurgeResult", output: Output) -> None:
    """Say how many routers have confirmed a purge, and why each of the others has not."""
    what = f"everything under {result.name}" if result.prefix else result.name
    routers = _counted(len(result.confirmed) + len(result.pending), "router")
    output.line(f"The purge of {what} is confirmed by {len(result.confirmed):,} of {routers}.")
    for router in result.pending:
        output.line(f"  {router} is pending: {result.reasons[router]}")
    if result.unpinned:
        output.line(f"It has ended the manual pins of {listed(result.unpinned)}.")
    if not result.has_origin:
        say(f"warning: no origin holds {result.name}, so check the name")
    if result.pending and not result.saved:
        say(_NOT_SAVED)


def show_drains(status: "Status", output: Output) -> None:
    """Say for each draining router whether it is safe to stop."""
    for router in (each for each in status.routers if each.draining):
        if not router.drained:
            output.line(
                f"{router.name} is still draining. `forecache status` shows when it is done."
            )
        elif router.safe_to_stop:
            output.line(f"{router.name} is drained, and safe to stop.")
        else:
            output.line(
                f"{router.name} is drained, but stopping it would cut off "
                f"{listed(router.cuts_off, _MOST_NAMED)}, for which there is no other way."
            )
    _show_warnings(status)


def show_strategy(status: "Status", output: Output) -> None:
    """Say which strategy now runs."""
    output.line(f"The strategy is now {status.strategy} (objective {status.objective}).")
    _show_warnings(status)


def _show_warnings(status: "Status") -> None:
    for problem in status.problems:
        say(f"warning: {problem}")
    if not status.saves_commands:
        say(_NOT_SAVED)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
