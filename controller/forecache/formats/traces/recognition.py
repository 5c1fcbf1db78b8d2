"""Finding the format of a trace: the one that the user names, or the one that fits best."""

import re
from collections.abc import Sequence

from forecache.errors import InputError
from forecache.formats.reading import located
from forecache.formats.traces.kinds import FORMATS
from forecache.formats.traces.kinds.base import Fit, Format
from forecache.formats.traces.kinds.delimited import explained_by_values, why_no_header
from forecache.formats.traces.kinds.log_format import LogFormat
from forecache.formats.traces.source import Source

BY_NAME = {name: each for each in FORMATS for name in each.names}


class EmptyError(InputError):
    """The error for an empty file. It is ignored among several files, such as rotated logs."""


def recognise(source: Source, tables_only: bool = False) -> tuple[Format, Fit]:
    """Return a file's format, and the strength of the evidence for it.

    With `tables_only`, only the formats that have headings are tried. Raises InputError if no
    format fits, or if several fit equally well.
    """
    reading = source.reading
    if not source.start.strip():
        raise EmptyError(f"{source.path}: the file is empty")
    named = reading.format_among(BY_NAME)
    if reading.log_format and named:
        raise InputError("--format and --log-format both say how to read the trace; give one")
    if pasted := reading.log_format:  # It may be a name, such as `combined`.
        named = BY_NAME.get(pasted) or LogFormat(pasted)
    if named:
        return named, Fit.SIGNATURE
    tables_only |= not reading.columns.keys().isdisjoint(("name", "url"))
    formats = [each for each in FORMATS if each.has_headings or not tables_only]
    fits = {each: each.fit(source) for each in formats if each.is_binary}
    if not any(isinstance(fit, Fit) for fit in fits.values()):
        if not "".join(source.head).strip():
            raise EmptyError(f"{source.path}: the file is empty")
        if re.match(r'\s*\[\s*\{\s*"', "".join(source.head[:5])):
            raise InputError(f"{source.path}: one JSON array; `jq -c '.[]'` makes JSON lines of it")
        fits |= {each: each.fit(source) for each in formats if not each.is_binary}
    strongest = max((fit for fit in fits.values() if isinstance(fit, Fit)), default=None)
    best = [each for each, fit in fits.items() if fit == strongest]
    if strongest is None and explained_by_values(source):  # This is slow, so it comes last.
        return BY_NAME["table"], Fit.SHAPE
    with located(source.path):
        if strongest is None:
            doubts = [(each, fit) for each, fit in fits.items() if isinstance(fit, str)]
            raise InputError(_why_none(source, doubts, tables_only))
        if best[1:]:
            flags = " or ".join(f"--format {each.names[0]}" for each in best)
            raise InputError(f"more than one format fits it; choose with {flags}")
    return best[0], strongest


def _why_none(source: Source, doubts: Sequence[tuple[Format, str]], tables_only: bool) -> str:
    """Return the message for a file that no format fits, with the flags that may help."""
    if doubts:
        reasons = (
            f"it has the shape of --format {each.names[0]}, but {doubt}" for each, doubt in doubts
        )
        return (
            f"no format fits it: {'; '.join(reasons)}; give that flag if it is right, "
            "or choose columns by number, as in --column url=2"
        )
    others = "" if tables_only else "; for a log, give its --format or --log-format"
    return why_no_header(source) + others
