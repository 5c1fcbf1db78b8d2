"""What a kind of router can do. None, in its place, stands for our own, which can do everything."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from forecache.model.plan import Reaction

# The parts of a Reaction that a router may lack, by their fields.
_FEATURES = {
    "spread": "send requests to a cache drawn at random",
    "report_contents": "report what it holds",
    "local_share": "split its cache",
    "second_hit": "wait for a second hit",
}


@dataclass(frozen=True)
class Abilities:
    """control.proto's Abilities says what each field means."""

    kind: str
    admissions: Sequence[str]
    evictions: Sequence[str]
    features: Sequence[str]
    own_hash: bool
    reaches_origins: bool

    def cannot(self, reaction: Reaction) -> str | None:
        """What it would have to do for that reaction, and cannot."""
        for name, action in _FEATURES.items():
            if getattr(reaction, name) and name not in self.features:
                return action
        if reaction.share and reaction.admission not in self.admissions:
            return f"admit by {reaction.admission} (it has {', '.join(self.admissions)})"
        if reaction.share and reaction.eviction not in self.evictions:
            return f"evict by {reaction.eviction} (it has {', '.join(self.evictions)})"
        return None

    def shared_with(self, other: "Abilities") -> "Abilities":
        """Of one kind, whose agents may differ in age."""
        return replace(
            self,
            admissions=[each for each in self.admissions if each in other.admissions],
            evictions=[each for each in self.evictions if each in other.evictions],
            features=[each for each in self.features if each in other.features],
            own_hash=self.own_hash or other.own_hash,
        )
