"""Amazon S3's server access log."""

from forecache.formats.traces.kinds.base import PatternFormat


class S3(PatternFormat):
    names = ("s3",)
    title = "S3's access log"
    is_log = True
    pattern = (
        r"\S+ (?P<bucket>\S+) \[(?P<time>[^\]]+)\] (?P<client>\S+) \S+ \S+ "
        r'(?P<operation>[A-Z0-9]+\.\S+) (?P<key>\S+) (?:".*?"|-) (?P<status>[0-9]{3}|-) \S+ '
        r"(?P<bytes_sent>[0-9]+|-) (?P<object_size>[0-9]+|-)"
    )
    columns = {"site": "bucket", "url": "key", "method": "operation", "size": "object_size"}
