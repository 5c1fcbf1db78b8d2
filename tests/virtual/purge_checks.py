"""The check that no purged copy is kept or served by a router that has confirmed the purge.

Every packet carries its edition, which is the number of purges that had been given when it left its
origin. A copy is old if a later purge covers it.
"""

from forecache_proto import names
from tests.virtual.programs import edition_of


class PurgeChecks:
    def __init__(self, world, fail):
        self._world = world
        self._fail = fail
        self.given = []
        """The number, the name in wire form, and whether it is a prefix, of each saved purge."""

    def on_saved(self, commands):
        for number, uri, is_prefix in commands["purges"]["purges"]:
            if not self.given or number > self.given[-1][0]:
                self.given.append((number, names.from_uri(uri), is_prefix))

    def least_edition(self, node, name):
        """Return the oldest edition of an object that a node's confirmations still allow."""
        confirmed = self._world.hosts[node].stub.confirmed_purge
        for edition in range(len(self.given), 0, -1):
            number, purged, is_prefix = self.given[edition - 1]
            if number <= confirmed and (name.startswith(purged) if is_prefix else name == purged):
                return edition
        return 0

    def check_store(self, node, store):
        if not self.given or store is not self._world.hosts[node].agent.forwarder.store:
            return
        for stored in store.packets.values():
            name = stored.data.name
            if edition_of(stored.data) < self.least_edition(node, name.key):
                self._fail(f"{node} holds a purged copy of {names.to_uri(name.wire)}")

    def on_answer(self, request, edition):
        """An old copy may be passed on only if it comes from an agent that cannot purge."""
        can_all_purge = all(host.build.can_purge for host in self._world.hosts.values())
        if edition < request.least_edition and can_all_purge:
            self._fail(f"{request.node} served a purged copy of {request.uri}")
