"""What the control stream needs of the router that it directs."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from forecache_proto.v1 import control_pb2 as pb


class DirectedRouter(ABC):
    epoch = version = 0  # of the directive in force

    @abstractmethod
    def greeting(self) -> pb.Hello:
        """The part of a Hello that changes. It is asked for whenever a stream opens."""

    @abstractmethod
    async def on_directive(self, directive: pb.Directive) -> pb.AgentMessage:
        """Apply all of it or none of it, and return the Ack or the Nack."""

    @abstractmethod
    async def on_poll(self, slot: int) -> pb.Report:
        """Close the slot's counts."""

    @abstractmethod
    async def after_fills(self) -> int:
        """Wait for the fills that are under way, and return how many pins are still missing."""

    @abstractmethod
    def announcements(self) -> list[pb.AgentMessage]:
        """Messages that are sent when they change, and replace the last of their kind."""

    @abstractmethod
    def watch_announcements(self, watcher: Callable[[], None]) -> None: ...

    def is_new(self, directive: pb.Directive) -> bool:
        """False for a repeat. Raises ValueError if it does not follow the one in force."""
        in_force = self.epoch, self.version
        if (directive.epoch, directive.version) == in_force:
            return False
        if directive.epoch == self.epoch and directive.version < self.version:
            raise ValueError("the directive is older than the one in force")
        if directive.base_version and (directive.epoch, directive.base_version) != in_force:
            raise ValueError(f"it is a difference from version {directive.base_version}")
        return True

    def ack(self, directive: pb.Directive) -> pb.AgentMessage:
        self.epoch, self.version = directive.epoch, directive.version
        return pb.AgentMessage(ack=pb.Ack(version=self.version))

    def nack(self, version: int, reason: str) -> pb.AgentMessage:
        nack = pb.Nack(version=version, running_version=self.version, reason=reason)
        return pb.AgentMessage(nack=nack)
