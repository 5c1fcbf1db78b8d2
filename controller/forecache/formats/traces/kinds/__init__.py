"""The formats of traces and logs. To add one, subclass `base.Format` and list it in FORMATS."""

from forecache.formats.traces.kinds.alb import Alb
from forecache.formats.traces.kinds.arc import Arc
from forecache.formats.traces.kinds.base import Format
from forecache.formats.traces.kinds.common import Common
from forecache.formats.traces.kinds.delimited import Delimited
from forecache.formats.traces.kinds.haproxy import HaProxy
from forecache.formats.traces.kinds.ibm import Ibm
from forecache.formats.traces.kinds.json_lines import JsonLines
from forecache.formats.traces.kinds.lirs import Lirs
from forecache.formats.traces.kinds.movielens import MovieLens
from forecache.formats.traces.kinds.names import Names
from forecache.formats.traces.kinds.oracle_general import OracleGeneral
from forecache.formats.traces.kinds.parquet import Parquet
from forecache.formats.traces.kinds.s3 import S3
from forecache.formats.traces.kinds.squid import Squid
from forecache.formats.traces.kinds.twitter import Twitter
from forecache.formats.traces.kinds.w3c import W3c
from forecache.formats.traces.kinds.webcachesim import Webcachesim
from forecache.formats.traces.kinds.wikibench import Wikibench
from forecache.formats.traces.kinds.wikimedia import Wikimedia

FORMATS: list[Format] = [
    Delimited(),
    Parquet(),
    Common(),
    S3(),
    Alb(),
    HaProxy(),
    W3c(),
    JsonLines(),
    Squid(),
    Webcachesim(),
    OracleGeneral(),
    Arc(),
    Lirs(),
    Twitter(),
    Wikimedia(),
    Wikibench(),
    Ibm(),
    MovieLens(),
    Names(),
]
