"""Wikipedia's traces of 2007 (Urdaneta et al. 2009), in which an edit ends with `save`."""

from forecache.formats.traces.kinds.base import PatternFormat


class Wikibench(PatternFormat):
    names = ("wikibench",)
    title = "WikiBench's reads"
    time_unit = "s"
    pattern = r"[0-9]+ (?P<time>[0-9]{9,10}\.[0-9]+) (?P<url>\w+://\S+) -$"
