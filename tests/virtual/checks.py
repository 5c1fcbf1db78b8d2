"""What must hold in a simulated fleet, whatever goes wrong."""

import asyncio
import math
import traceback

import networkx as nx

from forecache_proto import names
from forecache_proto.limits import LINK_REVISION
from tests.virtual.loop import Process, now
from tests.virtual.purge_checks import PurgeChecks

GRACE_S = 10
"""How long the fleet has to adapt after a fault starts or ends."""
_LONGEST_SLOT_DELAY_S = 7  # A controller that has just started waits 5 s for its agents.


class ViolationError(AssertionError):
    pass


class Checks:
    """Hears of every packet and fault, and keeps the first violation."""

    def __init__(self, world):
        self._world = world
        self.process = Process("checks")  # for whatever looks on, and is never frozen
        self.purges = PurgeChecks(world, self.fail)
        self.violation = None
        self.test = None  # the task that has entered the world
        self._changed_at = 0.0  # when any fault last started or ended
        self._disrupted_at = 0.0  # the same, for faults that may cost a packet
        self._disrupting = 0  # how many of those are going on
        self._disruptions = []  # those since the fleet was last calm, with its controller whole
        self._faults = 0

    def fail(self, text):
        if not self.violation:
            self.violation = f"at {now():.3f} s, {text}"
            if self.test:
                self.test.cancel()  # Leaving the world then raises the violation.

    def raise_violation(self):
        if self.violation:
            raise ViolationError(self.violation)

    def on_fault(self, fault, starts):
        if starts and not self._faults and now() - self._changed_at > GRACE_S:
            self._disruptions = []
        self._changed_at = now()
        self._faults += 1 if starts else -1
        if fault.disrupts:
            self._disrupted_at = now()
            self._disrupting += 1 if starts else -1
            self._disruptions += [fault] * starts

    @property
    def _is_undisturbed(self):
        """Whether no packet has had a reason to go missing for a while."""
        since = self._disrupted_at if not self._disruptions else self._changed_at
        is_recovering = self._disruptions and self._faults
        return not (self._disrupting or is_recovering) and now() - since > GRACE_S

    # No program crashes.

    def on_exception(self, loop, context):
        error = context.get("exception")
        self.fail(f"{context['message']}\n{''.join(traceback.format_exception(error))}")

    def on_ended(self, task):
        if not task.cancelled():
            self.on_exception(None, {"message": "a program ended", "exception": task.exception()})

    # No payload is wrong.

    def on_data(self, node, received, expected):
        if received != expected:
            self.fail(f"{node} was given a wrong payload")

    # No Interest loops.

    def on_interest_sent(self, name, path, sender, lane, receiver):
        """While routes change, an Interest may come back to a router. It must then stop there."""
        is_circling = (sender, lane) in path
        if is_circling or ((receiver, lane) in path and self._is_undisturbed):
            self.fail(f"{names.to_uri(name)} loops: {[*path, (sender, lane), receiver]}")

    # No cache is over its size.

    def on_packet_handled(self, node, store):
        self.purges.check_store(node, store)
        if store.pinned_weight + store.reactive_weight > store.capacity.amount:
            self.fail(f"the cache of {node} is over its size")

    def _weigh(self, node, store):
        """Weigh the packets themselves, in case the store's own sums are wrong."""
        size_bytes = {}
        for stored in store.packets.values():
            size_bytes[stored.entry] = size_bytes.get(stored.entry, 0) + stored.data.content_bytes
        if sum(map(store.capacity.weight, size_bytes.values())) > store.capacity.amount:
            self.fail(f"the cache of {node} is over its size")

    # Slots go on, and every agent that the controller can reach takes its wiring.

    def _check_wiring(self):
        for node, session in self._world.controller.fleet.sessions.items():
            is_reached = self._world.hosts[node].process.is_running
            is_reached &= not self._world.paths[node].is_cut
            is_wired = session.connected and "wiring" not in session.sync.rejected_parts
            if is_reached and not (is_wired and session.sync.running.wiring.prefixes):
                self.fail(f"{node} does not have its wiring")

    async def watch(self):
        world = self._world
        seen = None
        seen_at = now()
        while True:
            await asyncio.sleep(1)
            for node, host in world.hosts.items():
                self._weigh(node, host.agent.forwarder.store)
            is_timed = world.server and world.server.process.is_running and world.timing.slot_s
            if is_timed and now() - self._changed_at > GRACE_S:
                self._check_wiring()
            slot = (id(world.controller), world.controller.slot) if is_timed else None
            if slot is None or slot != seen:
                seen = slot
                seen_at = now()
            elif now() - seen_at > world.timing.slot_s + _LONGEST_SLOT_DELAY_S:
                self.fail(f"slot {world.controller.slot} does not end")

    # No request is lost while there is a path to its origin.

    def on_unanswered(self, request):
        """Once the fleet has adapted, a request must be answered at the first try."""
        is_lossy = any(each.loss or each.jitter_s for each in self._world.wires.directions.values())
        since = max(request.asked_at, self._changed_at) if is_lossy else self._changed_at
        if self._is_undisturbed:
            self.fail(f"{request.node} had to ask again for {request.uri}, with nothing amiss")
        elif now() - since > GRACE_S and self._is_owed(request):
            self.fail(f"{request.node} does not get {request.uri}, though a path leads to it")

    def _is_owed(self, request):
        """Whether a path works, and the fleet is meant to be able to find it."""
        world = self._world
        origin = next(n for n, prefix in world.producers.items() if request.uri.startswith(prefix))
        graph = self._working_graph()
        is_connected = request.node in graph and origin in graph
        if not is_connected or not nx.has_path(graph, request.node, origin):
            return False
        if origin in world.stopped_origins or self._has_unnoticed_cut():
            return False
        is_directed = world.server and world.server.process.is_running
        if is_directed and not any(path.is_cut for path in world.paths.values()):
            return True
        if origin in world.published and self._disruptions:
            return False  # A program's prefix is withdrawn when the controller loses its agent.
        # By themselves, agents are sure to get round only one failure, and only with keepalives.
        has_old_agents = any(map(self._is_old, world.hosts))
        failures = sum(fault.failures for fault in self._disruptions)
        return failures <= (0 if has_old_agents else 1)

    def _working_graph(self):
        world = self._world
        graph = nx.Graph()
        for node in world.network.names:
            if (host := world.hosts[node]).process.is_running and ":" not in host.address.host:
                graph.add_node(node)
        for link in world.network.links:
            is_usable = link.a in graph and link.b in graph and not self._is_cut(link)
            if is_usable and self._can_find(link.a, link.b) and self._can_find(link.b, link.a):
                graph.add_edge(link.a, link.b)
        return graph

    def _can_find(self, node, neighbour):
        """Whether an agent has its neighbour's address, or the controller can tell it that."""
        world = self._world
        uri = world.hosts[neighbour].address.face_uri
        faces = world.hosts[node].agent.forwarder.faces
        if any(face.is_link and face.remote_uri == uri for face in faces):
            return True
        is_directed = world.server and world.server.process.is_running
        return is_directed and not (world.paths[node].is_cut or world.paths[neighbour].is_cut)

    def _is_cut(self, link):
        directions = self._world.wires.directions
        return directions[link.a, link.b].is_cut or directions[link.b, link.a].is_cut

    def _is_old(self, node):
        return self._world.hosts[node].build.revision < LINK_REVISION

    def _has_unnoticed_cut(self):
        """Whether a cut link has no keepalives, as those of older agents have none."""
        cut = filter(self._is_cut, self._world.network.links)
        return any(self._is_old(link.a) or self._is_old(link.b) for link in cut)

    # Once the faults stop, every router comes to run the current plan.

    async def expect_convergence(self):
        world = self._world
        healed_version = world.controller.plan_version
        deadline = now() + GRACE_S + 3 * world.timing.slot_s
        while (lag := self._lag(healed_version)) and now() < deadline:
            await asyncio.sleep(0.02)
        if lag:
            self.fail(f"after the faults, {lag}")

    def _lag(self, healed_version):
        """Return the first way in which the fleet is not on the newest plan, or None."""
        world = self._world
        controller = world.controller
        if controller.fleet.network != world.network or controller.plan_version <= healed_version:
            return "no plan is made for the network"
        if controller.fleet.live.links != world.network.links:
            return "the controller still avoids a link"
        for node, session in controller.fleet.sessions.items():
            if not session.connected or session.plan_version != controller.plan_version:
                return f"{node} is on plan {session.plan_version} of {controller.plan_version}"
        if pending := [n for n in controller.book.current.purges.behind if self._must_purge(n)]:
            return f"{pending[0]} has not confirmed a purge"
        for node, state in controller.amendments.states().items():
            if lag := self._lag_of_router(node, state):
                return f"{node} {lag}"
        return None

    def _must_purge(self, node):
        return self._world.hosts[node].build.can_purge

    def _lag_of_router(self, node, state):
        """Compare a router's own tables with the plan, without taking the controller's word."""
        world = self._world
        routes = world.hosts[node].agent.forwarder.routes
        pins = world.pins(node)
        # A router that no request reaches does not try a failed fill again.
        is_asked = world.session(node).recent["cache_lookups"]
        if pins - set(state.pins) or (is_asked and pins != set(state.pins)):
            return f"has the pins {sorted(pins)}, and not {sorted(state.pins)}"
        if set(map(names.to_uri, routes.steering)) != set(state.routes):
            return "has another routing map"
        network = world.network
        for origin in (each for each in network.nodes if each.prefix and each.name != node):
            ends = network.index[node], network.index[origin.name]
            if math.isfinite(network.paths.delay_ms[ends]):
                hop = network.names[network.paths.next_hop[ends]]
                faces = routes.planned.get(names.from_text(origin.prefix), ())
                if [face.remote_uri for face in faces] != [world.hosts[hop].address.face_uri]:
                    return f"does not send {origin.prefix} to {hop}"
        return None
