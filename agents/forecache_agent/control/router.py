"""The interface between the control stream and a router."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from forecache_proto.v1 import control_pb2 as pb


class DirectedRouter(ABC):
    """A router that a controller directs. The NDN router and nginx each implement it."""

    epoch = 0
    """The epoch of the directive in force. A controller picks a new epoch each time it starts."""
    version = 0
    """The version of the directive in force, which rises within an epoch. 0 means none yet."""

    @abstractmethod
    def greeting(self) -> pb.Hello:
        """Return the fields of a Hello that can change. This is called whenever a stream opens."""

    @abstractmethod
    async def on_directive(self, directive: pb.Directive) -> pb.AgentMessage:
        """Apply a directive completely or not at all, and return the Ack or the Nack."""

    @abstractmethod
    async def on_poll(self, slot: int) -> pb.Report:
        """Return the report of the slot that has ended, and start counting for the next."""

    @abstractmethod
    async def after_fills(self) -> int:
        """Wait for the fills that are under way, and return how many pins are still missing."""

    @abstractmethod
    def announcements(self) -> list[pb.AgentMessage]:
        """Return the router's current status messages, such as its list of silent neighbours.

        The stream sends each one only when it differs from the last message of its kind.
        """

    @abstractmethod
    def watch_announcements(self, watcher: Callable[[], None]) -> None:
        """Arrange for `watcher` to be called whenever `announcements()` may have changed."""

    async def on_purges(self, message: pb.Purges) -> pb.Purged:
        """Carry out the purges that are due, and return the confirmation.

        If that reports an error, this is called again with the same message after each poll.
        """
        return pb.Purged(error="this router cannot purge")

    async def on_lookup(self, lookup: pb.Lookup) -> list[pb.Holding]:
        """Return what the cache holds of each object. Other messages are handled meanwhile."""
        return [pb.Holding() for _ in lookup.names]

    def is_new(self, directive: pb.Directive) -> bool:
        """Return True if a directive should be applied, and False if it is already in force.

        Raises ValueError if it is older than the one in force, or is a difference from a version
        that is not in force.
        """
        in_force = self.epoch, self.version
        if (directive.epoch, directive.version) == in_force:
            return False
        if directive.epoch == self.epoch and directive.version < self.version:
            raise ValueError("the directive is older than the one in force")
        if directive.base_version and (directive.epoch, directive.base_version) != in_force:
            raise ValueError(f"it is a difference from version {directive.base_version}")
        return True

    def ack(self, directive: pb.Directive) -> pb.AgentMessage:
        """Record that a directive is now in force, and return its acknowledgement."""
        self.epoch, self.version = directive.epoch, directive.version
        return pb.AgentMessage(ack=pb.Ack(version=self.version))

    def nack(self, version: int, reason: str) -> pb.AgentMessage:
        """Return the message that rejects a directive."""
        nack = pb.Nack(version=version, running_version=self.version, reason=reason)
        return pb.AgentMessage(nack=nack)
