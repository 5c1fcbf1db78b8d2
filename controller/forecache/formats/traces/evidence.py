"""Tests of what a column holds, which look at its first values."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from forecache.formats.tables.numbers import BLANKS

IP_ADDRESS = r"[0-9]{1,3}(?:\.[0-9]{1,3}){3}|[0-9a-fA-F]{0,4}:[0-9a-fA-F]{0,4}:[0-9a-fA-F:.]+"
_ADDRESSES = re.compile(rf"(?:{IP_ADDRESS})(?:, ?\S+)*")
_ADDRESS_AND_PORT = re.compile(rf"(?:\[[^\]]+\]|{IP_ADDRESS}):\d+")
_HOST = re.compile(r"(?i)(?:(?:[\w-]{1,63}\.)+[a-z]{2,}\.?|localhost)(?::\d+)?")
_SITE_WORD = re.compile(r"(?i)(www|cdn|static|img|images?|media|assets|api|downloads?)\d*[.-]")
_REQUEST_LINE = re.compile(r"[A-Z]{3,9} \S")
_URL = re.compile(r"/|[a-z]{3,5}://")

Values = Sequence[str]


def filled(values: Values) -> list[str]:
    """Return the values that are not blank."""
    return [value for value in values if value.casefold() not in BLANKS]


def most(values: Values, test: Callable[[str], object], share: float = 0.5) -> bool:
    """Say whether at least this share of the values pass a test. Blank values are ignored."""
    counts = Counter(filled(values))
    failures_left = counts.total() - share * counts.total()
    for value, count in counts.items():
        failures_left -= 0 if test(value[:300]) else count
        if failures_left < 0:
            return False
    return bool(counts)


def are_addresses(values: Values) -> bool:
    return most(
        values, lambda text: _ADDRESSES.fullmatch(text) or _ADDRESS_AND_PORT.fullmatch(text)
    )


def are_urls(values: Values) -> bool:
    """Say whether nearly all the values are paths or URLs, and few of them are blank."""
    return 2 * len(filled(values)) > len(values) and most(values, _URL.match, 0.9)


def are_hosts(values: Values) -> bool:
    return most(values, _HOST.fullmatch)


def are_request_lines(values: Values) -> bool:
    return most(values, _REQUEST_LINE.match)


def are_forwarded(values: Values, clients: Values) -> bool:
    """Say whether a column holds the addresses that a proxy forwarded requests for.

    A column that always has one of a few addresses, beside many clients, holds servers instead.
    """
    if not most(values, _ADDRESSES.fullmatch, 0.9):
        return False
    is_always_there = len(filled(values)) == len(values)
    return not is_always_there or 2 * len(set(values)) > len(set(clients))


def hosts_are_sites(hosts: Values, urls: Values) -> bool | None:
    """Say whether a column called `host` holds sites rather than clients, or None if unclear."""
    if not are_hosts(hosts):
        return False
    distinct = set(hosts)
    if most(urls, lambda url: "://" in url):
        return all(host in url for host, url in zip(hosts, urls, strict=True))
    if most(list(distinct), _SITE_WORD.match) or (len(distinct) == 1 and len(hosts) > 1):
        return True
    asked_by = defaultdict(list)
    for host, url in zip(hosts, urls, strict=True):
        asked_by[url].append(host)
    # One path is often asked for by many clients, but is seldom found on many sites.
    shared = [len(set(each)) > 1 for each in asked_by.values() if len(each) > 1]
    if len(shared) >= 20 and sum(shared) < len(shared) / 10:
        return True
    return False if len(distinct) > 20 and sum(shared) >= len(shared) / 2 else None
