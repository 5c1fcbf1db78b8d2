"""Which version each planned object stands for, and how a router can fetch it.

A name's *main* version is planned under the bare name. So when a file is republished, the new
version takes over the forecast of the old one, and with it the pins. Any other version that is
asked for is an object of its own, with the version in its name.

An object with no known end that has grown since the last report is a live stream. Its viewers want
its newest segments, so it is left to the reactive part of each cache.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import NamedTuple

from forecache.model import Network
from forecache.model.arrays import State
from forecache_proto import names

_METADATA = names.to_uri(names.METADATA)


@dataclass(frozen=True)
class Fetch:
    """What a router needs to know to fetch an object.

    control.proto's Fetch describes each field. Here, the version and the hints are URIs.
    """

    version: str = ""
    last_segment: int | None = None
    final: bool = False
    hints: tuple[str, ...] = ()
    must_be_fresh: bool = False
    by_prefix: bool = False

    def merged(self, later: "Fetch") -> "Fetch":
        """Return what this report and a later one of the same version say together."""
        farther = (later.final, later.last_segment or 0) >= (self.final, self.last_segment or 0)
        end = later if farther or later.final else self
        return replace(
            end,
            hints=later.hints or self.hints,
            must_be_fresh=self.must_be_fresh or later.must_be_fresh,
            by_prefix=self.by_prefix or later.by_prefix,
        )

    def has_passed(self, segment: int | None) -> bool:
        """Whether segments after `segment` have been seen, and none was marked as the final one."""
        return segment is not None and not self.final and (self.last_segment or 0) > segment


ONE_PACKET = Fetch()
"""The Fetch of an object that is a single packet, with no version and no forwarding hint."""


class Detail(NamedTuple):
    """How consumers fetched the object in one row of a report."""

    fetch: Fetch
    discovered: bool = False
    """Whether the consumers asked for the latest version, and not for this one by name."""


@dataclass(frozen=True)
class Counts:
    """One agent's report of the requests that entered the network at its node.

    `names`, `counts`, `size_bytes`, `first_at` and `last_at` are the columns of one table, with a
    row for each object. control.proto's Report describes them.
    """

    node: str
    names: Sequence[str]
    counts: Sequence[int]
    size_bytes: Sequence[int]  # 0 where unknown
    first_at: Sequence[int] = ()
    last_at: Sequence[int] = ()
    held: Sequence[str] = ()
    """The objects in the router's cache that are not pinned, if the strategy asked for them."""
    details: Mapping[int, Detail] | None = field(default_factory=dict)
    """The details of the rows that have any, or None from an agent of revision 0."""


class _Row(NamedTuple):
    """One row of one report, with the indices that locate it."""

    report: int
    row: int
    requests: int
    fetch: Fetch
    discovered: bool


class _Renamed(NamedTuple):
    """A copy of a report's columns, in which rows get the names that they are planned under."""

    names: list[str]
    counts: list[int]
    size_bytes: list[int]


class Fetches:
    """Remembers how to fetch each object in the forecast or the plan.

    An object that is one plain packet needs no entry.
    """

    def __init__(self) -> None:
        self._known: dict[str, Fetch] = {}
        self._recent: set[str] = set()  # the objects of the last slot, planned for or not
        self._all_send_details = True  # whether no agent is of revision 0, which sends no details

    def of(self, name: str) -> Fetch | None:
        """Return how to fetch an object, or None if a router has to find that out for itself."""
        return self._known.get(name, ONE_PACKET if self._all_send_details else None)

    def absorb(self, network: Network, reports: Sequence[Counts]) -> tuple[list[Counts], list[str]]:
        """Learn from a slot's reports.

        Returns the reports, with each row under the name that it is planned as. Also returns the
        names to drop from the forecast: live streams, and the versioned name of each new main
        version, which now goes by the bare name.
        """
        self._all_send_details = (
            all(r.details is not None for r in reports) if reports else self._all_send_details
        )
        reports = [_without_metadata(r) if r.details is None else r for r in reports]
        if not self._known and not any(report.details for report in reports):
            return reports, []
        copies = [_Renamed(list(r.names), list(r.counts), list(r.size_bytes)) for r in reports]
        promoted = []
        streams = set[str]()
        self._recent = set()
        for name, rows in self._rows_by_name(reports).items():
            trusted = [row for row in rows if _hints_are_safe(network, name, row.fetch.hints)]
            for row in set(rows).difference(trusted):
                copies[row.report].counts[row.row] = copies[row.report].size_bytes[row.row] = 0
            latest = _latest_discovered(trusted)
            main = self._choose_main(name, trusted, latest)
            if main != self._known.get(name, ONE_PACKET).version:
                self._change_main(name, main)
                promoted += [name + main] if main else []
            streams |= self._learn(name, main, trusted)
            self._rename(name, main, latest, trusted, streams, copies)
        renamed = [replace(r, **copy._asdict()) for r, copy in zip(reports, copies, strict=True)]
        return renamed, [*promoted, *sorted(streams)]

    def _rename(
        self,
        name: str,
        main: str,
        latest: str,
        rows: Sequence[_Row],
        streams: set[str],
        copies: list[_Renamed],
    ) -> None:
        """Rename each of a name's rows, in `copies`, to the object that it is planned as."""
        for row in rows:
            copy = copies[row.report]
            version = latest if row.discovered else row.fetch.version
            copy.names[row.row] = planned = name if version == main else name + version
            if planned in streams:
                copy.counts[row.row] = 0
            known = self._known.get(planned, ONE_PACKET)
            if version != row.fetch.version or known.last_segment != row.fetch.last_segment:
                copy.size_bytes[row.row] = 0  # The size is of another version, or of a part.

    def _rows_by_name(self, reports: Sequence[Counts]) -> dict[str, list[_Row]]:
        """Return the rows of each name that has details in this slot, or had them before."""
        described = {r.names[row] for r in reports for row in r.details or ()}
        rows = defaultdict(list)
        for index, report in enumerate(reports):
            for row, name in enumerate(report.names if report.details is not None else ()):
                if name in described or name in self._known:
                    fetch, discovered = (report.details or {}).get(row, Detail(ONE_PACKET))
                    rows[name].append(_Row(index, row, report.counts[row], fetch, discovered))
        return rows

    def _choose_main(self, name: str, rows: Sequence[_Row], latest: str) -> str:
        """Return a name's main version.

        The most requested version takes over at once if it is also the latest. Any other must have
        more than twice the requests of the current main version.
        """
        requests = Counter[str]()
        for row in rows:
            requests[latest if row.discovered else row.fetch.version] += row.requests
        current = self._known.get(name, ONE_PACKET).version
        if requests[""]:  # Unversioned content can be planned only under the bare name.
            return ""
        if not requests.total():
            return current
        best = max(requests, key=lambda version: (requests[version], _version_order(version)))
        if best == latest:
            return best
        # Going back to an older version takes more than a few stray requests.
        margin = 0 if _version_order(best) > _version_order(current) else 2
        return best if requests[best] > 2 * requests[current] + margin else current

    def _change_main(self, name: str, main: str) -> None:
        """Make a version the main one, and keep the former main version under its full name."""
        old = self._known.pop(name, ONE_PACKET)
        if main:
            self._known[name] = replace(self._known.pop(name + main, ONE_PACKET), version=main)
        if old.version:
            self._known[name + old.version] = replace(old, version="")

    def _learn(self, name: str, main: str, rows: Sequence[_Row]) -> set[str]:
        """Record how to fetch each version of a name, and return the versions that are streams."""
        hinted = {row.fetch.version for row in rows if row.fetch.hints}
        ends: dict[str, int | None] = {}  # each object's last segment before this slot
        for row in rows:
            version = row.fetch.version
            planned, suffix = (name, main) if version == main else (name + version, "")
            if version or not main:
                known = self._known.get(planned, ONE_PACKET)
                ends.setdefault(planned, known.last_segment)
                fetch = known.merged(row.fetch)
                hints = () if row.requests and version not in hinted else fetch.hints
                self._known[planned] = replace(fetch, version=suffix, hints=hints)
        self._recent.update(ends)
        return {planned for planned, end in ends.items() if self._known[planned].has_passed(end)}

    def described(self, name: str) -> Fetch | None:
        """Return how to fetch an object, or None if no report has given any details of it."""
        return self._known.get(name)

    def forget(self, is_gone: Callable[[str], bool]) -> list[str]:
        """Forget the objects whose full names pass a test, and return their planned names."""
        gone = [name for name, fetch in self._known.items() if is_gone(name + fetch.version)]
        for name in gone:
            del self._known[name]
        return gone

    def keep(self, is_needed: Callable[[str], bool]) -> None:
        """Forget the objects that are not needed, unless they were requested in the last slot."""
        self._known = {
            name: fetch
            for name, fetch in self._known.items()
            if name in self._recent or is_needed(name)
        }

    def locate(self, network: Network) -> Network:
        """Return the network, with each hinted object placed at the origin that its hint names."""
        found = ((n, _origin_by_hint(network, f.hints)) for n, f in self._known.items() if f.hints)
        hinted = {name: network.names[origin] for name, origin in found if origin is not None}
        return network.with_published(hinted)

    def save(self) -> State:
        known = {name: astuple(fetch) for name, fetch in self._known.items()}
        return {"known": known, "complete": self._all_send_details}

    def restore(self, state: State | None) -> None:
        """Restore what `save` returned, or None from a state file that predates this class."""
        self._all_send_details = bool(state and state["complete"])
        for name, fields in state["known"].items() if state else ():
            fetch = Fetch(*fields)
            self._known[name] = replace(fetch, hints=tuple(fetch.hints))


def _without_metadata(report: Counts) -> Counts:
    """Return a report with the counts of RDR metadata set to 0.

    An agent of revision 0 counts the packet that names a file's latest version as an object.
    """
    rows = zip(report.names, report.counts, strict=True)
    return replace(report, counts=[0 if name.endswith(_METADATA) else n for name, n in rows])


def _origin_by_hint(network: Network, hints: Iterable[str]) -> int | None:
    """Return the origin of the first forwarding hint that has one."""
    return next((found for found in map(network.origin_of, hints) if found is not None), None)


def _hints_are_safe(network: Network, name: str, hints: Sequence[str]) -> bool:
    """Whether a router may follow these forwarding hints when it fetches a name.

    A name whose origin the network file declares must not be fetched from a program that merely
    registered a prefix. Otherwise one request could have that program's content pinned for all.
    """
    if not hints or (origin := network.declared_origin_of(name)) is None:
        return True
    leading = next((hint for hint in hints if network.origin_of(hint) is not None), None)
    if leading is None or network.origin_of(leading) == origin:
        return True
    return network.declared_origin_of(leading) is not None


def _latest_discovered(rows: Iterable[_Row]) -> str:
    """Return the newest version that any consumer was given when it asked for the latest."""
    return max(
        (row.fetch.version for row in rows if row.discovered), key=_version_order, default=""
    )


def _version_order(version: str) -> bytes:
    """Return a key that sorts versions from oldest to newest, in NDN's canonical order."""
    return names.from_uri(version)
