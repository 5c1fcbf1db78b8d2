"""The columns that traces and demand files may have, and the headings that each is known by.

Headings are listed in order of preference, in lower case and without spaces or punctuation.
"""

from forecache.formats.tables.headings import Layout

# A `node` must be in the network, and a `name` must lie under the prefix of one of its origins. A
# `client` and a `url` may be any text, and are mapped to a node and a name.
_REQUESTS = {
    "node": "node nodeid nodename router",
    "request": "request requestline req",  # such as GET /a HTTP/1.1
    "name": "name objectname contentname",
    "url": """url requesturl requesturi uri csuristem csuri clientrequesturi urloriginal urlpath
        httprequesturi requestpath path object objectid obj objid content contentid cachekey key
        anonymizedkey hashedpathquery hashedhostpathquery hashedhostandpath item itemid resource
        file filename fileid video videoid movieid photoid blockid lbn lba page request package
        packagename objectkey blobname inode hashids blockids blockhashes offset iooffset byteoffset
        sector startsector block blockno blocknumber blkno id""",
    "scope": "",  # what comes before the object in its name, such as a disk: see `parts`
    "client": """client clientid clientip clientaddress clienthost remoteaddr remotehost remoteip
        requestclientip requestremoteip httprequestremoteaddr httprequestremoteip cip idorigh ip
        ipaddress srcip sourceip clientaddr remote user userid consumer src host""",
    "forwarded": """httpxforwardedfor xforwardedfor forwardedfor csxforwardedfor xff sxff
        httpcfconnectingip httpxrealip xrealip forwarded fwd proxied""",
    "site": """vhost virtualhost httphost cshost requesthost clientrequesthost urldomain authority
        reqhost hostheader host servername serveraddress site domain""",
    "query": "csuriquery uriquery querystring urlquery querystr args",
    "size": """size sizebytes objectsize objsize valuesize filesize itemsize contentsize
        bodybytessent bytes bytessent sentbytes responsesize responsebytes responsebodylen
        scbytes httpresponsebodybytes httpresponsewritten edgeresponsebytes downstreamcontentsize
        returnsize iosize contentlength length sectors nrsectors numsectors sectorcount""",
}  # fmt: skip
_EVENTS = {
    "time": """time timestamp times datetime ts timelocal timeiso8601 msec optime relativeunix
        unixtime epoch eventtime starttime edgestarttimestamp startutc clocktime requesttime
        date""",
    "day": "date day datelocal",
    "method": """method requestmethod httpmethod csmethod httprequestmethod clientrequestmethod verb
        op operation opname optype command cmd action iotype rw iswrite isread type write read""",
    "status": """status statuscode httpstatus scstatus responsecode responsestatus
        httpresponsestatuscode httpresponsestatus edgeresponsestatus downstreamstatus
        elbstatuscode cstatus response code""",
    "ttl": """ttl timetolive objectttl objttl cachettl maxage smaxage lifetime expiresin
        freshnessperiod freshness senthttpcachecontrol upstreamhttpcachecontrol sccachecontrol
        responsecachecontrol cachecontrol""",
    "count": "opcount repeat repeats repeatcount count requests numrequests",
}  # fmt: skip
_RATES = {"rate": "rate ratepers requestrate requests count hits frequency popularity"}


def _split(columns: dict[str, str]) -> dict[str, list[str]]:
    return {name: headings.split() for name, headings in columns.items()}


TRACE = Layout(_split(_REQUESTS | _EVENTS), [("name", "url", "request")])
DEMAND = Layout(
    _split(_REQUESTS | _RATES), [("node", "client"), ("name", "url", "request"), ("rate",)]
)
