"""IBM's object store traces (Eytan et al. 2020). A read of a range counts for the whole object."""

from forecache.formats.traces.kinds.base import PatternFormat


class Ibm(PatternFormat):
    names = ("ibm",)
    title = "IBM's object store trace"
    time_unit = "ms"
    pattern = (
        r"(?P<time>[0-9]+)\s+(?P<operation>REST\.[A-Z]+\.\w+)\s+(?P<object>\S+)"
        r"(?:\s+(?P<size>[0-9]+))?(?:\s+[0-9]+){0,2}$"
    )
    columns = {"url": "object", "method": "operation"}
