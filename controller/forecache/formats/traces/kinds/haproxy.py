"""HAProxy's HTTP log, with any prefix from syslog. Captured headers may name a site or a client."""

from forecache.formats.traces.kinds.base import PatternFormat

_HEADERS = "".join(rf"(?:\|(?P<field_{n}_captured>[^|}}]*))?" for n in range(2, 6))


class HaProxy(PatternFormat):
    names = ("haproxy",)
    title = "HAProxy's log"
    is_log = True
    pattern = (
        r"(?:.*? )??(?P<client>\S+):\d+ \[(?P<time>[^\]]+)\] \S+ \S+/\S+ [-+\d/]+ "
        r"(?P<status>-1|[0-9]{3}) \+?(?P<size>[0-9]+) \S+ \S+ \S{4} \S+ \S+ "
        rf"(?:\{{(?P<field_1_captured>[^|}}]*){_HEADERS}[^}}]*\}} )?(?:\{{[^}}]*\}} )?"
        r'"(?P<request>[^"]*)'
    )
