"""Prometheus metrics for the whole network. Content names are never labels."""

import collections
from collections.abc import Callable, Iterable, Iterator, Mapping

from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric, SummaryMetricFamily
from prometheus_client.registry import Collector

from forecache.openflow.app import Bridge
from forecache.service.controller import Controller
from forecache.service.links import FAILURES
from forecache.service.session import Session

# The help text of each of an agent's counters. Microseconds are exported as seconds.
_AGENT_COUNTERS = {
    "requests": "Requests that entered the network at the node.",
    "hits": "Requests from the node that a cache served.",
    "misses": "Requests from the node that an origin served.",
    "failures": "Requests from the node that ended in a Nack or a timeout.",
    "peer_hits": "Requests from the node that were steered to the cache that served them.",
    "delivered_bytes": "Content delivered to consumers at the node.",
    "hit_bytes": "Content delivered to consumers at the node that came from caches.",
    "latency_us": "Round-trip delay of the links crossed, summed over the node's hits and misses.",
    "response_us": "Time taken to answer, summed over the node's hits and misses.",
    "cache_lookups": "Requests that reached the node from anywhere.",
    "cache_hits": "Requests that the node's own store served.",
    "aggregated": "Requests that joined another in the node's pending table.",
    "origin_requests": "Requests that the node handed to a producer.",
    "origin_fills": "Fills that the node handed to a producer.",
    "origin_bytes": "Content that producers at the node sent, fills included.",
    "fills": "Objects that the node fetched to pin them.",
    "fill_bytes": "Content that the node fetched to pin it.",
    "fill_failures": "Fills that failed.",
    "steered": "Requests that the node's routing map steered.",
    "steer_fallbacks": "Steered requests that had to be sent to the origin.",
    "steer_refusals": "Steered Interests that the node refused, to keep within a link's meter.",
    "reroutes": "Interests that the node sent by a backup route, as a neighbour was silent.",
    "unauthenticated_packets": "Packets from a neighbour's address that lacked the link's key.",
    "malformed_packets": "Packets dropped because they did not parse.",
    "unsolicited_data": "Data packets dropped because nothing had asked for them.",
    "router_reloads": "Configurations that the node's nginx loaded.",
    "rejected_configurations": "Configurations that nginx refused, or that were not written.",
    "log_rotations": "Times that another program moved or truncated nginx's access log.",
    "unreadable_log_lines": "Lines of nginx's access log that could not be parsed.",
}
_SESSION_EVENTS = {
    "directive_bytes": "Bytes of directives sent to the agent.",
    "rejected_directives": "Directives that the agent rejected.",
    "protocol_errors": "Streams that were closed because the agent broke the protocol.",
    "missed_reports": "Slots for which the agent's report was late or absent.",
}
_SESSION_GAUGES: dict[str, tuple[str, Callable[[Session], float]]] = {
    "agent_connected": ("Whether the agent has a stream open.", lambda s: s.connected),
    "router_plan_version": ("The last plan that the agent ran in full.", lambda s: s.plan_version),
    "silent_neighbours": (
        "Neighbours that the agent does not hear.",
        lambda s: len(s.silent_neighbours),
    ),
    "open_links": (
        "Links of the agent whose packets are not authenticated.",
        lambda s: s.open_links,
    ),
    "router_down": ("Whether the agent's nginx does not answer.", lambda s: s.health.down),
    "disk_full": (
        "Whether the node's nginx has stopped storing objects because its disk is full.",
        lambda s: s.health.disk_full,
    ),
    "rejected_parts": (
        "Parts of its plan, such as its routes or its policies, that the agent refuses to run.",
        lambda s: len(s.sync.rejected_parts),
    ),
    "missing_pins": ("Pinned objects that the agent lacks.", lambda s: s.missing_pins),
}
_CONTROLLER_EVENTS = {
    "planner_errors": "Slots in which the planner failed, and the last plan stayed.",
    "strategy_errors": "Times that the strategy failed to explain, hand over or restore its state.",
    "slot_overruns": "Slots that took longer to gather and plan than a slot lasts.",
    "refused_agents": "Streams refused for their node, their certificate or their kind of router.",
    "state_errors": "Times that the state file could not be written.",
    "damaged_state_files": "State files that were set aside at the start.",
}
_SWITCH_METRICS: list[tuple[type[Gauge | Counter], str, str, Callable[[Bridge], float]]] = [
    (Gauge, "connected", "Whether the switch is connected.", lambda b: b.switch is not None),
    (Gauge, "flows", "Flow entries that the switch should hold.", lambda b: len(b.wanted.flows)),
    (
        Gauge,
        "lacks_meters",
        "Whether the switch lacks meters that it should have.",
        lambda b: b.lacks_meters,
    ),
    (Counter, "changes", "Entries added or removed.", lambda b: b.events["changes"]),
    (Counter, "refusals", "Changes that the switch refused.", lambda b: b.events["refusals"]),
]


def _link_gauge(
    name: str, text: str, values: Mapping[tuple[str, str], float], scale: float = 1
) -> Gauge:
    """Return a gauge with one sample for each link, whose value is multiplied by `scale`."""
    gauge = Gauge(f"forecache_link_{name}", text, labels=["node", "neighbour"])
    for ends, value in values.items():
        gauge.add_metric(ends, value * scale)
    return gauge


class Snapshot(Collector):
    """Metrics that were collected earlier, so that another thread can write them out."""

    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = list(families)

    def collect(self) -> Iterator[Metric]:
        return iter(self._families)


class NetworkCollector(Collector):
    """Reads every metric from a controller's current state, each time that Prometheus scrapes."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._sessions: list[Session] = []

    def collect(self) -> Iterator[Metric]:
        self._sessions = list(self._controller.fleet.expected.values())
        yield from self._agents()
        yield from self._caches_and_links()
        yield from self._delays()
        yield self._prefixes()
        yield from self._switches()
        yield from self._slots()
        yield from self._plan()
        yield from self._explanation()
        yield from self._certificates()
        yield from self._commands()

    def _agents(self) -> Iterator[Metric]:
        for field, text in _AGENT_COUNTERS.items():
            name, scale = (field[:-2] + "seconds", 1e-6) if field.endswith("_us") else (field, 1)
            counter = Counter(f"forecache_{name}", text, labels=["node"])
            for session in self._sessions:
                counter.add_metric([session.node], session.totals[field] * scale)
            yield counter
        for name, text in _SESSION_EVENTS.items():
            counter = Counter(f"forecache_{name}", text, labels=["node"])
            for session in self._sessions:
                counter.add_metric([session.node], session.events[name])
            yield counter
        for name, (text, value) in _SESSION_GAUGES.items():
            gauge = Gauge(f"forecache_{name}", text, labels=["node"])
            for session in self._sessions:
                gauge.add_metric([session.node], value(session))
            yield gauge
        text = "Bytes of control messages, as the controller sees them."
        signalling = Counter("forecache_signalling_bytes", text, labels=["direction"])
        for direction in ("sent", "received"):
            total = sum(session.events[f"{direction}_bytes"] for session in self._sessions)
            signalling.add_metric([direction], total)
        yield signalling

    def _caches_and_links(self) -> Iterator[Metric]:
        network = self._controller.fleet.network
        text = "What the store held at its last report."
        used = Gauge("forecache_cache_occupancy", text, labels=["node", "unit", "part"])
        room = Gauge("forecache_cache_capacity", "The store's size.", labels=["node", "unit"])
        text = "Bytes of NDN packets that the node sent to a neighbour."
        links = Counter("forecache_link_bytes", text, labels=["node", "neighbour"])
        for session in self._sessions:
            index = network.index[session.node]
            if session.cache.amount:
                labels = [session.node, "bytes" if session.cache.in_bytes else "objects"]
                room.add_metric(labels, session.cache.amount)
                used.add_metric([*labels, "pinned"], session.occupancy.pinned)
                used.add_metric([*labels, "reactive"], session.occupancy.reactive)
            for neighbour in (network.names[other] for other in network.neighbours[index]):
                links.add_metric([session.node, neighbour], session.link_bytes[neighbour])
        yield from (used, room, links)
        states = self._controller.fleet.link_states
        failed = {(k.a, k.b): states.get(frozenset((k.a, k.b))) in FAILURES for k in network.links}
        yield _link_gauge(
            "failed", "Whether a switch or an agent says that the link fails.", failed
        )

    def _delays(self) -> Iterator[Metric]:
        fleet = self._controller.fleet
        measured_ms = {}
        is_far_off = {}
        for link in fleet.network.links:
            ends = frozenset((link.a, link.b))
            is_far_off[link.a, link.b] = ends in fleet.delays.far_off
            if ends in fleet.delays.measured_ms:
                measured_ms[link.a, link.b] = fleet.delays.measured_ms[ends]
        text = "Half of the round-trip time that the link's agents measure."
        yield _link_gauge("measured_delay_seconds", text, measured_ms, 1e-3)
        text = "Whether the link's delay in the network file is far from the measured one."
        yield _link_gauge("delay_far_off", text, is_far_off)

    def _commands(self) -> Iterator[Metric]:
        book = self._controller.book
        commands = book.current
        yield Gauge("forecache_manual_pins", "Objects that are pinned by hand.", len(commands.pins))
        text = "Whether the last attempt to save the operators' commands failed."
        yield Gauge("forecache_commands_unsaved", text, bool(book.fault))
        text = "Purges that the router has not confirmed."
        pending = Gauge("forecache_pending_purges", text, labels=["node"])
        text = "Whether an operator has drained the router."
        draining = Gauge("forecache_router_draining", text, labels=["node"])
        for router in self._controller.fleet.routers:
            pending.add_metric([router], commands.purges.pending_at(router))
            draining.add_metric([router], router in commands.drained)
        yield from (pending, draining)

    def _certificates(self) -> Iterator[Metric]:
        if (tls := self._controller.tls) is None:
            return
        name = "forecache_certificate_expiry_timestamp_seconds"
        text = "When a certificate expires."
        expiry = Gauge(name, text, labels=["holder", "node"])
        own = tls.current.validities().values()
        for holder, validity in zip(("controller", "authority"), own, strict=True):
            expiry.add_metric([holder, ""], validity.end.timestamp())
        for session in self._sessions:
            if session.validity:
                expiry.add_metric(["agent", session.node], session.validity.end.timestamp())
        yield expiry

    def _prefixes(self) -> Metric:
        table = self._controller.fleet.prefixes
        text = "Prefixes that programs have registered, by what the controller does with them."
        gauge = Gauge("forecache_registered_prefixes", text, labels=["outcome"])
        gauge.add_metric(["unicast"], len(table.members) - len(table.groups))
        gauge.add_metric(["multicast"], len(table.groups))
        gauge.add_metric(["held_elsewhere"], table.held)
        gauge.add_metric(["over_limit"], table.over_limit)
        return gauge

    def _switches(self) -> Iterator[Metric]:
        if (switches := self._controller.switches) is None:
            return
        for kind, name, text, value in _SWITCH_METRICS:
            family = kind(f"forecache_switch_{name}", text, labels=["node"])
            for bridge in switches.bridges.values():
                family.add_metric([bridge.node], value(bridge))
            yield family
        text = "Ports that lead elsewhere than the network file says."
        miscabled = Gauge("forecache_switch_miscabled_ports", text, labels=["node"])
        faulty = collections.Counter(node for node, _ in switches.cabling.faults)
        for node in switches.bridges:
            miscabled.add_metric([node], faulty[node])
        yield miscabled
        links = [(link.a, link.b) for link in self._controller.fleet.network.links]
        up = {link: frozenset(link) not in switches.state.down for link in links}
        yield _link_gauge("up", "Whether the ports at the ends of the link are up.", up)
        text = "The content that a plan may steer over the link, from the port's counters."
        yield _link_gauge("spare_bits_per_second", text, switches.spare_mbps, 1e6)

    def _slots(self) -> Iterator[Metric]:
        controller = self._controller
        text = "How long a slot lasts, or 0 if only an operator ends one."
        yield Gauge("forecache_slot_length_seconds", text, controller.timing.slot_s)
        yield Counter("forecache_slots", "Slots that have ended.", controller.slot - 1)
        for name, text in _CONTROLLER_EVENTS.items():
            yield Counter(
                f"forecache_{name}",
                text,
                controller.events[name] + controller.planning.events[name],
            )
        reloads = Counter("forecache_reloads", "Reloads of the network file.", labels=["result"])
        for result in ("applied", "unchanged", "rejected"):
            reloads.add_metric([result], controller.events[f"reloads_{result}"])
        yield reloads
        if controller.history:
            last = controller.history[-1]
            if last.HasField("hit_rate"):
                yield Gauge("forecache_slot_hit_ratio", "The last slot's hit rate.", last.hit_rate)
            if last.HasField("model_hit_rate"):
                text = "The hit rate that the model predicts for the last slot's plan and requests."
                yield Gauge("forecache_slot_model_hit_ratio", text, last.model_hit_rate)

    def _explanation(self) -> Iterator[Metric]:
        if (explanation := self._controller.planning.explanation) is None:
            return
        text = "The strategy's current setting, and the setting without pins that scores best."
        info = Gauge("forecache_setting_info", text, labels=["setting", "best_reactive"])
        info.add_metric([explanation.setting, explanation.best_reactive], 1)
        yield info
        if explanation.gain is not None:
            text = "The share of cost that the current setting saves over the best without pins."
            yield Gauge("forecache_estimated_gain_ratio", text, explanation.gain)

    def _plan(self) -> Iterator[Metric]:
        controller = self._controller
        yield Gauge("forecache_plan_version", "The newest plan.", controller.plan_version)
        text = "When the newest plan was made, or else when the controller started."
        yield Gauge("forecache_plan_timestamp_seconds", text, controller.planned_at)
        yield _link_gauge(
            "reserved_bits_per_second",
            "What the plan reserves for steered content.",
            controller.planning.loop.plan.reserved_mbps,
            1e6,
        )
        plan = controller.planning.loop.plan
        if plan.gap is not None:
            text = "The optimality gap: the most that any plan could gain, as a share of cost."
            yield Gauge("forecache_plan_gap_ratio", text, plan.gap)
        if plan.lower_bound_ms is not None:
            text = "A lower bound on the mean latency of any plan, for the forecast demand."
            yield Gauge("forecache_plan_lower_bound_seconds", text, plan.lower_bound_ms / 1000)
        text = "Time taken to forecast and plan."
        planned = controller.events["plans"]
        yield SummaryMetricFamily("forecache_plan_seconds", text, planned, controller.plan_seconds)
        text = "Statistics of the planner's Lagrangian multipliers, over those above zero."
        multipliers = Gauge("forecache_multiplier", text, labels=["family", "statistic"])
        for family, statistics in controller.planning.loop.plan.multipliers.items():
            for statistic, value in vars(statistics).items():
                multipliers.add_metric([family, statistic], value)
        yield multipliers
