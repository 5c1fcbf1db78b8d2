"""Conversions between the control loop's values and the protocol's messages."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from forecache.control.directives import Directive, LocalReaction
from forecache.control.fetches import Counts, Detail, Fetch
from forecache.control.prefixes import Advertised
from forecache.control.router_tables import RoutingMap
from forecache.control.wiring import Neighbour, Wiring
from forecache.model import Abilities, Link
from forecache.model.plan import Choices
from forecache.model.wire_names import decoded, encoded
from forecache_agent.policies.admission import STRATEGIES
from forecache_agent.policies.eviction import POLICIES
from forecache_agent.wire.packets import SCOPES, scan_name
from forecache_proto import names
from forecache_proto.limits import (
    MAX_NAME_BYTES,
    MAX_PREFIXES,
    MAX_REPORT_NAMES,
    MAX_STRATEGY_CHOICES,
    REVISION,
)
from forecache_proto.origin_rules import OriginRules
from forecache_proto.v1 import control_pb2 as pb

COUNTERS = tuple(field.name for field in pb.Counters.DESCRIPTOR.fields if not field.message_type)
_LARGEST_COUNT = 1 << 50
# An agent of revision 0 or 1 lacks the newer policies, and is sent the closest one that it has.
_OLDER_ADMISSION = {"bernoulli": "random", "edge": "none", "partition": "lce"}
_OLDER_EVICTION = dict.fromkeys(("sieve", "climb", "arc", "gdsf"), "slru") | dict.fromkeys(
    ("w-tinylfu", "in-cache-lfu", "saved-delay"), "s3fifo"
)

_to_uri = lru_cache(maxsize=1 << 15)(names.to_uri)
_from_uri = lru_cache(maxsize=1 << 15)(names.from_uri)


def directive_message(directive: Directive, epoch: int, revision: int = REVISION) -> pb.Directive:
    """Return the message for a directive, in a form that an agent of this revision accepts."""
    return pb.Directive(
        epoch=epoch,
        version=directive.version,
        base_version=directive.base_version,
        wiring=_wiring_message(directive.wiring) if directive.wiring else None,
        pin=_pins(directive, revision),
        unpin=encoded(directive.unpin, _from_uri),
        routes=_routes(directive.routes),
        release=directive.release,
        reaction=_reaction_message(directive.reaction, revision) if directive.reaction else None,
    )


def _pins(directive: Directive, revision: int) -> Iterator[pb.Pin]:
    pins = directive.pin
    wires = encoded(pins.names, _from_uri)
    for name, wire, size_bytes in zip(pins.names, wires, pins.code.tolist(), strict=True):
        fetch = directive.fetches.get(name)
        source = directive.sources.get(name, "") if revision >= 2 else ""
        if fetch and revision:
            yield pb.Pin(
                name=wire, size_bytes=size_bytes, fetch=_fetch_message(fetch), source=source
            )
        # Without a Fetch, an agent can pin only a bare name. A name with a version is left out.
        elif wire and scan_name(wire).key == wire:
            yield pb.Pin(name=wire, size_bytes=size_bytes, source=source)


def _routes(routes: RoutingMap) -> Iterator[pb.Route]:
    options = list(map(encoded_choices, routes.options))
    for wire, code in zip(encoded(routes.names, _from_uri), routes.code.tolist(), strict=True):
        route = pb.Route.FromString(options[code])
        route.name = wire
        yield route


def _fetch_message(fetch: Fetch) -> pb.Fetch:
    return pb.Fetch(
        version=_from_uri(fetch.version),
        last_segment=fetch.last_segment,
        final=fetch.final,
        hints=map(_from_uri, fetch.hints),
        must_be_fresh=fetch.must_be_fresh,
        by_prefix=fetch.by_prefix,
    )


@lru_cache(maxsize=1 << 12)
def encoded_choices(choices: Choices) -> bytes:
    """Return a serialised Route that has these choices and no name."""
    return pb.Route(choices=_choices(choices)).SerializeToString()


def _choices(choices: Choices) -> list[pb.Choice]:
    return [pb.Choice(target=target, probability=probability) for target, probability in choices]


def _reaction_message(local: LocalReaction, revision: int) -> pb.Reaction:
    reaction = local.shared
    if revision < 2:  # The agent would reject the whole directive for one unknown policy.
        if STRATEGIES.is_built_in(name := reaction.admission):
            reaction = replace(reaction, admission=_OLDER_ADMISSION.get(name, name))
        if POLICIES.is_built_in(name := reaction.eviction):
            reaction = replace(reaction, eviction=_OLDER_EVICTION.get(name, name))
    message = pb.Reaction(
        admission=reaction.admission,
        eviction=reaction.eviction,
        share=reaction.share,
        centrality=local.centrality,
        spread=_choices(local.spread),
        report_times=reaction.report_times,
        report_contents=reaction.report_contents,
        counted_names=local.counted_names,
        local_share=reaction.local_share,
        second_hit=reaction.second_hit,
        fill_mbps=reaction.fill_mbps,
    )
    homes = tuple((prefix, tuple(buckets)) for prefix, buckets in reaction.homes.items())
    message.MergeFromString(_encoded_homes(homes))
    return message


@lru_cache(maxsize=1)  # Every router is sent the same homes.
def _encoded_homes(by_prefix: tuple[tuple[str, tuple[str, ...]], ...]) -> bytes:
    """Return a serialised Reaction that says only which routers each prefix is hashed to."""
    routers: dict[str, int] = {}
    homes = [
        pb.Homes(
            prefix=names.from_text(prefix),
            buckets=[routers.setdefault(router, len(routers)) for router in buckets],
        )
        for prefix, buckets in by_prefix
    ]
    return pb.Reaction(homes=homes, routers=routers).SerializeToString()


def _neighbour_message(node: str, neighbour: Neighbour) -> pb.Neighbour:
    return pb.Neighbour(
        node=node,
        address=neighbour.address,
        delay_ms=neighbour.delay_ms,
        meter_kbps=neighbour.meter[0],
        meter_burst_kbit=neighbour.meter[1],
        revision=neighbour.revision,
        key=neighbour.key,
        emulation=_emulation_message(neighbour.impaired_link) if neighbour.impaired_link else None,
    )


def _emulation_message(link: Link) -> pb.Emulation:
    has_bottleneck = link.max_queue_size and math.isfinite(link.capacity_mbps)
    return pb.Emulation(
        loss_percent=link.loss_percent,
        jitter_ms=link.jitter_ms,
        max_queue_size=link.max_queue_size or 0,
        capacity_mbps=link.capacity_mbps if has_bottleneck else 0,
    )


def _rules_message(rules: OriginRules) -> pb.OriginRules:
    return pb.OriginRules(
        hosts=rules.hosts,
        selects_query=rules.query is not None,
        query=rules.query,
        never_shares_authorized=not rules.share_public,
    )


def _wiring_message(wiring: Wiring) -> pb.Wiring:
    return pb.Wiring(
        neighbours=[_neighbour_message(*each) for each in wiring.neighbours.items()],
        prefixes=[
            pb.PrefixRoute(
                prefix=names.from_text(prefix),
                next_hop=next_hop,
                unreachable=not next_hop and prefix != wiring.own_prefix,
                backups=wiring.backups.get(names.from_text(prefix)),
                url=wiring.urls.get(prefix, ""),
                delay_ms=wiring.origin_delay_ms.get(prefix, 0),
                rules=_rules_message(wiring.rules[prefix]) if prefix in wiring.rules else None,
            )
            for prefix, next_hop in wiring.prefixes.items()
        ]
        + [
            pb.PrefixRoute(
                prefix=prefix,
                next_hop=next(iter(hops), ""),
                registered=True,
                more_hops=hops[1:],
                backups=wiring.backups.get(prefix),
            )
            for prefix, hops in wiring.registered.items()
        ],
        next_hops=wiring.next_hops,
        strategies=[
            pb.StrategyChoice(prefix=prefix, multicast=multicast)
            for prefix, multicast in wiring.multicast.items()
        ],
    )


def advertised(message: pb.Prefixes) -> Advertised:
    """Return what an agent's programs have registered. Raises ValueError if it is invalid."""
    multicast = {choice.prefix: choice.multicast for choice in message.strategies}
    if len(message.registered) > MAX_PREFIXES or len(multicast) > MAX_STRATEGY_CHOICES:
        raise ValueError("the agent advertises too many prefixes or strategy choices")
    for prefix in (*message.registered, *multicast):
        if len(prefix) > MAX_NAME_BYTES or scan_name(prefix).wire.startswith(SCOPES):
            raise ValueError(f"the prefix {_to_uri(prefix)[:80]} is too long, or is local")
    return Advertised(tuple(message.registered), multicast)


def counts(node: str, report: pb.Report, revision: int = REVISION) -> Counts:
    """Return the request counts in a node's report. Raises ValueError if the report is invalid."""
    requests = list(report.counts)
    sizes = list(report.sizes)
    if max(len(requests), len(report.held)) > MAX_REPORT_NAMES:
        raise ValueError(f"the report lists more than {MAX_REPORT_NAMES:,} names")
    if max(map(len, report.names), default=0) > MAX_NAME_BYTES:
        raise ValueError(f"the report has a name of over {MAX_NAME_BYTES:,} bytes")
    times = list(report.first_at), list(report.last_at)
    lengths = {len(report.names), len(requests), len(sizes), *(len(at) for at in times if at)}
    if len(lengths) > 1:
        raise ValueError("the report's lists differ in length")
    if max(requests + sizes, default=0) > _LARGEST_COUNT:
        raise ValueError("the report has a count or a size that is too large")
    asked, held = (decoded(list(wires), _to_uri) for wires in (report.names, report.held))
    details = {detail.row: _detail(detail, len(asked)) for detail in report.details}
    return Counts(node, asked, requests, sizes, *times, held, details if revision else None)


def _detail(detail: pb.Detail, rows: int) -> Detail:
    """Decode one Detail of a report that has `rows` rows. Raises ValueError if it is invalid."""
    fetch = detail.fetch
    if detail.row >= rows:
        raise ValueError(f"the report has {rows} rows, and a detail for row {detail.row}")
    if max(len(fetch.version), sum(2 + len(hint) for hint in fetch.hints)) > MAX_NAME_BYTES:
        raise ValueError(f"the report has a version or hints of over {MAX_NAME_BYTES:,} bytes")
    for name in (fetch.version, *fetch.hints):
        scan_name(name)
    described = Fetch(
        version=_to_uri(fetch.version) if fetch.version else "",
        last_segment=fetch.last_segment if fetch.HasField("last_segment") else None,
        final=fetch.final,
        hints=tuple(map(_to_uri, fetch.hints)),
        must_be_fresh=fetch.must_be_fresh,
        by_prefix=fetch.by_prefix,
    )
    return Detail(described, detail.discovered)


def abilities(message: pb.Abilities) -> Abilities:
    lists = map(list, (message.admissions, message.evictions, message.features))
    admissions, evictions, features = lists
    return Abilities(
        message.kind, admissions, evictions, features, message.own_hash, message.reaches_origins
    )


def totals(counters: pb.Counters) -> Counter[str]:
    """Return an agent's counters by name, except for those that are kept for each link."""
    return Counter({name: getattr(counters, name) for name in COUNTERS})
