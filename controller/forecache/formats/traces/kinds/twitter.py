"""Twitter's cache traces (Yang et al. 2020). A key may have commas, and is never quoted."""

from forecache.formats.traces.kinds.base import PatternFormat


class Twitter(PatternFormat):
    names = ("twitter",)
    title = "Twitter's cache trace"
    time_unit = "s"
    pattern = (
        r"(?P<time>[0-9]+),(?P<key>.+),(?P<key_size>[0-9]+),(?P<value_size>[0-9]+),"
        r"(?P<client>[0-9]+),"
        r"(?P<operation>gets?|set|add|replace|cas|append|prepend|delete|incr|decr),"
        r"(?P<ttl>-?[0-9]+)$"
    )
    columns = {"url": "key", "size": "value_size", "method": "operation"}
