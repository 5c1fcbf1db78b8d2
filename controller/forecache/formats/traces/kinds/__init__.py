"""The formats of traces and logs. To add one, write a class as in `base` and list it here."""

from forecache.formats.traces.kinds.base import Format
from forecache.formats.traces.kinds.common import Common
from forecache.formats.traces.kinds.delimited import Delimited
from forecache.formats.traces.kinds.names import Names
from forecache.formats.traces.kinds.parquet import Parquet
from forecache.formats.traces.kinds.squid import Squid
from forecache.formats.traces.kinds.webcachesim import Webcachesim

FORMATS: list[Format] = [
    Delimited(),
    Parquet(),
    Common(),
    Squid(),
    Webcachesim(),
    Names(),
]
