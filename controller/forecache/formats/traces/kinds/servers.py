"""The logs of servers, proxies and routers whose lines have a fixed pattern."""

from forecache.formats.traces.kinds.base import PatternFormat

_HEADERS = "".join(rf"(?:\|(?P<field_{n}_captured>[^|}}]*))?" for n in range(2, 6))


class Alb(PatternFormat):
    """The access log of Amazon's load balancers. The classic kind omits the first field."""

    names = ("alb", "elb")
    title = "a load balancer's log"
    is_log = True
    pattern = (
        r"(?:\w+ )?(?P<time>\d{4}-\d\d-\d\dT\S+) \S+ \[?(?P<client>\S+?)\]?:\d+ \S+ "
        r"(?:-?[\d.]+ ){3}(?P<status>[0-9]{3}|-) (?P<target_status>\S+) \d+ (?P<size>[0-9]+) "
        r'"(?P<request>[^"]*)"'
    )


class S3(PatternFormat):
    """Amazon S3's server access log."""

    names = ("s3",)
    title = "S3's access log"
    is_log = True
    pattern = (
        r"\S+ (?P<bucket>\S+) \[(?P<time>[^\]]+)\] (?P<client>\S+) \S+ \S+ "
        r'(?P<operation>[A-Z0-9]+\.\S+) (?P<key>\S+) (?:".*?"|-) (?P<status>[0-9]{3}|-) \S+ '
        r"(?P<bytes_sent>[0-9]+|-) (?P<object_size>[0-9]+|-)"
    )
    columns = {"site": "bucket", "url": "key", "method": "operation", "size": "object_size"}


class HaProxy(PatternFormat):
    """HAProxy's HTTP log, with any syslog prefix. Captured headers may name a site or a client."""

    names = ("haproxy",)
    title = "HAProxy's log"
    is_log = True
    pattern = (
        r"(?:.*? )??(?P<client>\S+):\d+ \[(?P<time>[^\]]+)\] \S+ \S+/\S+ [-+\d/]+ "
        r"(?P<status>-1|[0-9]{3}) \+?(?P<size>[0-9]+) \S+ \S+ \S{4} \S+ \S+ "
        rf"(?:\{{(?P<field_1_captured>[^|}}]*){_HEADERS}[^}}]*\}} )?(?:\{{[^}}]*\}} )?"
        r'"(?P<request>[^"]*)'
    )


class Envoy(PatternFormat):
    """Envoy's default access log, and Istio's, which adds fields in the middle and at the end."""

    names = ("envoy", "istio")
    title = "Envoy's log"
    is_log = True
    pattern = (
        r'(?:\S+ +){0,3}?\[(?P<time>\d{4}-\S+)\] "(?P<request>[^"]*)" (?P<status>[0-9]{1,3}) '
        r'(?P<flags>-|[A-Z]+(?:,[A-Z]+)*) (?:(?:"[^"]*"|\S+) ){0,4}?[0-9]+ (?P<size>[0-9]+) '
        r'(?:[0-9]+|-) (?:[0-9]+|-) "(?P<forwarded>[^"]*)" ".*?" "[^"]*" "(?P<site>[^"]*)" "[^"]*"'
        r"(?: \S+ \S+ \S+ \[?(?P<client>\S+?)\]?:[0-9]+(?: |$))?"
    )


class NdnDump(PatternFormat):
    """The output of ndndump. Each Interest is a request, and its nonce and flags are ignored."""

    names = ("ndndump",)
    title = "ndndump's output"
    is_log = True
    pattern = (
        r"(?P<time>[0-9]+\.[0-9]+) (?:(?:IP6?|From:|Ethernet) (?P<client>[^\s,]+))?.*?"
        r"\b(?P<method>INTEREST|DATA|NACK)\b[^:]*: (?P<url>/[^?\s]*)"
    )
    legend = {"interest": "get", "data": "other", "nack": "other"}


class Squid(PatternFormat):
    """Squid's native access log."""

    names = ("squid",)
    title = "Squid"
    is_log = True
    pattern = (
        r"(?P<time>\d{1,12}(?:\.\d+)?)\s+-?\d+\s+(?P<client>\S+)\s+\w+/(?P<status>\d{3})\s+"
        r"(?P<size>\d{1,15})\s+(?P<method>\S+)\s+(?P<url>\S+)"
    )
