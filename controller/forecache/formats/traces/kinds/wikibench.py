"""Wikipedia's traces of 2007 (Urdaneta et al. 2009), in which an edit ends with `save`."""

from forecache.formats.traces.kinds.base import PatternFormat


class Wikibench(PatternFormat):
    names = ("wikibench",)
    title = "WikiBench's trace"
    time_unit = "s"
    pattern = r"[0-9]+ (?P<time>[0-9]{9,10}\.[0-9]+) (?P<url>\w+://\S+) (?P<method>-|save)$"
    # The URL of an edit is not that of the page, so an edit cannot be matched to its object.
    legend = {"-": "get"}
