"""The operators' commands that are still in force, as one value that can be saved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from forecache.control.manual_pins import ManualPin
from forecache.control.purges import Purge, PurgeLog
from forecache.model.arrays import State


class StrategyName(NamedTuple):
    """A strategy and its objective, in the words of the command line."""

    name: str
    objective: str = "latency"


@dataclass(frozen=True)
class Commands:
    """What operators have asked for and not taken back. It outlasts a restart."""

    pins: Mapping[str, ManualPin] = field(default_factory=dict)
    """The manual pins, oldest first, by the canonical URI of each object."""
    purges: PurgeLog = field(default_factory=PurgeLog)
    to_forget: tuple[Purge, ...] = ()
    """The purges whose objects the strategy must still be made to forget."""
    drained: frozenset[str] = frozenset()
    strategy: StrategyName | None = None
    """The strategy that an operator has switched to."""
    replaced_strategy: StrategyName | None = None
    """The strategy that the controller had been started with when the operator switched."""
    origin_urls: Mapping[str, str] = field(default_factory=dict)
    """The URL that each prefix was last fetched from. A change of URL purges the prefix."""

    def save(self) -> State:
        """Return the commands as plain values that JSON can hold."""
        return {
            "pins": {name: vars(pin) for name, pin in self.pins.items()},
            "purges": vars(self.purges),
            "to_forget": self.to_forget,
            "drained": sorted(self.drained),
            "strategy": self.strategy,
            "replaced_strategy": self.replaced_strategy,
            "origin_urls": dict(self.origin_urls),
        }

    @classmethod
    def restored(cls, state: State) -> "Commands":
        """Return the commands that `save` turned into a state."""
        log = state["purges"]
        return cls(
            pins={
                name: ManualPin(**pin | {"routers": tuple(pin["routers"])})
                for name, pin in state["pins"].items()
            },
            purges=PurgeLog(**log | {"purges": tuple(Purge(*each) for each in log["purges"])}),
            to_forget=tuple(Purge(*each) for each in state["to_forget"]),
            drained=frozenset(state["drained"]),
            strategy=_strategy(state["strategy"]),
            replaced_strategy=_strategy(state["replaced_strategy"]),
            origin_urls=state["origin_urls"],
        )


def _strategy(saved: list[str] | None) -> StrategyName | None:
    return StrategyName(*saved) if saved else None
