"""The access logs of Amazon's load balancers. A Classic Load Balancer omits the first field."""

from forecache.formats.traces.kinds.base import PatternFormat


class Alb(PatternFormat):
    names = ("alb", "elb")
    title = "a load balancer's log"
    is_log = True
    pattern = (
        r"(?:\w+ )?(?P<time>\d{4}-\d\d-\d\dT\S+) \S+ \[?(?P<client>\S+?)\]?:\d+ \S+ "
        r"(?:-?[\d.]+ ){3}(?P<status>[0-9]{3}|-) (?P<target_status>\S+) \d+ (?P<size>[0-9]+) "
        r'"(?P<request>[^"]*)"'
    )
