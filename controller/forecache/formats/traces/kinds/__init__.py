"""The formats of traces and logs. To add one, subclass `base.Format` and list it in FORMATS."""

from forecache.formats.traces.kinds.base import Format
from forecache.formats.traces.kinds.blocks import Alibaba, Arc, Blkparse, Msr, Spc, Tencent
from forecache.formats.traces.kinds.common import Common
from forecache.formats.traces.kinds.delimited import Delimited
from forecache.formats.traces.kinds.json_lines import JsonLines
from forecache.formats.traces.kinds.labelled import Labelled
from forecache.formats.traces.kinds.oracle_general import OracleGeneral
from forecache.formats.traces.kinds.parquet import Parquet
from forecache.formats.traces.kinds.published import (
    Ibm,
    Lirs,
    MovieLens,
    Names,
    Twitter,
    Webcachesim,
    Wikibench,
    Wikimedia,
)
from forecache.formats.traces.kinds.servers import S3, Alb, Envoy, HaProxy, NdnDump, Squid
from forecache.formats.traces.kinds.w3c import W3c

FORMATS: list[Format] = [
    Delimited(),
    Parquet(),
    Common(),
    S3(),
    Alb(),
    HaProxy(),
    Envoy(),
    NdnDump(),
    W3c(),
    JsonLines(),
    Labelled(),
    Squid(),
    Webcachesim(),
    OracleGeneral(),
    Arc(),
    Msr(),
    Alibaba(),
    Tencent(),
    Spc(),
    Blkparse(),
    Lirs(),
    Twitter(),
    Wikimedia(),
    Wikibench(),
    Ibm(),
    MovieLens(),
    Names(),
]
