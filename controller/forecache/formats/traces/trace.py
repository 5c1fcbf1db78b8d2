"""The reader of traces, which merges the requests of one or more files in order of time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from forecache.formats.reading import Reading, counted
from forecache.formats.traces.dates import DayOrder
from forecache.formats.traces.gathering import Gathering
from forecache.formats.traces.inputs import Paths, inputs_of
from forecache.formats.traces.spool import SpooledTrace
from forecache.model import InputError, Network
from forecache.model.trace import DEFAULT_RATE_PER_S

_LEAST_REQUESTS = 10  # A shorter trace is too short to judge whether its names repeat.


def read_trace(
    path: Paths, network: Network | None, reading: Reading | None = None
) -> SpooledTrace:
    """Read a trace or an access log, and place its requests on a network.

    `path` is a file, a glob, a zip archive or `-` for standard input, or a list of those. Each may
    end in `=NODE`, the node at which its requests enter. `reading` holds the user's choices, and
    receives a note for each assumption. Raises InputError if the trace cannot be read.
    """
    return gather(path, network, reading or Reading()).trace()


def gather(paths: Paths, network: Network | None, reading: Reading) -> Gathering:
    """Read the files of a trace, check the result, and sort it by time.

    A date further down may show that the order of day and month was guessed wrongly. The files are
    then read again.
    """
    skipped = Counter(reading.skipped)
    first_skipped = list(reading.first_skipped)
    with ExitStack() as stack:
        inputs = inputs_of(paths, stack)
        found = Gathering(network, reading, DayOrder(reading.dates))
        found.read(inputs)
        dates_remark = found.order.remark()
        if found.order.has_changed:
            reading.skipped = skipped
            reading.first_skipped = first_skipped
            found = Gathering(network, reading, DayOrder(found.order.order))
            found.read(inputs)
    label = _label([each.file.path for each in inputs])
    found.finish()
    _check(found, label, reading)
    for note in filter(None, [*_notes_on_files(found), dates_remark]):
        reading.note(note)
    for remark in filter(None, _remarks_on_the_whole(found)):
        reading.note(f"{label}: {remark}")
    reading.note_skipped(label)
    reading.formats |= {str(file.path): file.description for file in found.files}
    reading.first_requests = found.first_requests
    return found


def _label(paths: Sequence[Path]) -> str:
    first, *others = paths
    return f"{first} and {counted(len(others), 'more file')}" if others else str(first)


def _check(found: Gathering, label: str, reading: Reading) -> None:
    """Raise InputError if the result shows that the files were misread."""
    if not len(found.spool):
        skips = f", but for {reading.skips} that were skipped" if reading.skipped else ""
        example = f"; {reading.first_skipped[0]}" if reading.first_skipped else ""
        raise InputError(f"{label}: the trace has no requests{skips}{example}")
    by_timing = {"time" in file.columns: file.path for file in found.files}
    if len(by_timing) > 1:
        raise InputError(
            f"{by_timing[False]}: has no times, so it cannot be merged with {by_timing[True]}; "
            "--column time=none reads the files one after another"
        )
    doubted = [file for file in found.files if file.confirming_flag]
    if doubted and len(found.catalogue.origin) == len(found.spool) >= _LEAST_REQUESTS:
        raise InputError(
            f"{label}: read as {doubted[0].description}, no name is asked for twice; choose the "
            "objects with --column url=HEADING or --format, "
            f"or confirm with {doubted[0].confirming_flag}"
        )


def _notes_on_files(found: Gathering) -> Iterator[str]:
    """Return the notes on each file. A note that holds for several files is given once."""
    paths = defaultdict(list, {"empty": found.empty_files} if found.empty_files else {})
    for file in found.files:
        for remark in file.remarks:
            paths[remark].append(file.path)
    return (f"{_label(each)}: {remark}" for remark, each in paths.items())


def _remarks_on_the_whole(found: Gathering) -> Iterator[str | None]:
    if "time" not in found.files[0].columns:
        order = ", and the files follow each other" if found.files[1:] else ""
        yield f"it has no times, so {DEFAULT_RATE_PER_S:,} requests a second are assumed{order}"
    elif found.files[1:]:
        yield "merged by time"
    elif not found.was_in_order:
        yield "rows were out of time order, and have been sorted"
    if found.writes:
        yield (
            "writes and deletes are not requests, but they make cached copies stale: it has "
            f"{len(found.writes):,} for objects that are read (--writes none ignores them)"
        )
    yield found.catalogue.default_size_remark()
    yield found.entries.map_remark()
    yield from found.entries.remarks
    yield from found.catalogue.remarks
    yield found.entries.warning()
    objects = len(found.catalogue.origin)
    requests = len(found.spool)
    if requests >= _LEAST_REQUESTS and objects in (1, requests):
        fact = "all requests are for one name" if objects == 1 else "no name is asked for twice"
        yield f"warning: {fact}; if that is wrong, choose the objects with --column url=HEADING"
