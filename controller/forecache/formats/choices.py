"""Checking the value of --format, which may name a format of networks or one of traces."""

from forecache.errors import InputError, quoted
from forecache.formats.network.recognition import FORMATS
from forecache.formats.reading import Reading
from forecache.formats.tables.headings import heading


def checked(reading: Reading) -> Reading:
    """Return the reading unchanged. Raises InputError if it names an unknown format."""
    networks = [each.name for each in FORMATS]
    for name in reading.format.split(",") if reading.format is not None else ():
        if heading(name) not in map(heading, networks):
            from forecache.formats.traces import kinds  # It needs Polars, which is slow to import.

            if all(heading(name) not in map(heading, each.names) for each in kinds.FORMATS):
                usual = [each.names[0] for each in kinds.FORMATS] + networks
                choices = ", ".join(map(quoted, usual))
                raise InputError(f"--format: no format {quoted(name)} (choose from {choices})")
    return reading
