"""Squid's native access log."""

from forecache.formats.traces.kinds.base import PatternFormat


class Squid(PatternFormat):
    names = ("squid",)
    title = "Squid"
    is_log = True
    pattern = (
        r"(?P<time>\d{1,12}(?:\.\d+)?)\s+-?\d+\s+(?P<client>\S+)\s+\w+/(?P<status>\d{3})\s+"
        r"(?P<size>\d{1,15})\s+(?P<method>\S+)\s+(?P<url>\S+)"
    )
