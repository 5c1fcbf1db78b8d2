"""The caching features that a kind of router has, so that plans ask for no others.

Our own NDN router has every feature, so it declares no `Abilities` and nothing is checked.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from forecache.model.plan import Reaction

# The optional fields of a Reaction, each with what it asks of a router, for use in an error.
_FEATURES = {
    "spread": "send requests to a cache drawn at random",
    "report_contents": "report what it holds",
    "local_share": "split its cache",
    "second_hit": "wait for a second hit",
}


@dataclass(frozen=True)
class Abilities:
    """What one kind of router can do, besides pinning objects and steering requests."""

    kind: str
    """The name of the kind, such as "nginx"."""
    admissions: Sequence[str]
    """The names of the admission strategies that it has."""
    evictions: Sequence[str]
    """The names of the eviction policies that it has."""
    features: Sequence[str]
    """The names of the optional fields of a `Reaction` that it obeys."""
    own_hash: bool
    """Whether it hashes names in its own way, so that the controller cannot predict their homes."""
    reaches_origins: bool
    """Whether it fetches from origins by URL. With NDN, users and origins run agents too."""

    def cannot(self, reaction: Reaction) -> str | None:
        """Describe the first thing that a reaction needs and the router lacks, or return None."""
        for name, action in _FEATURES.items():
            if getattr(reaction, name) and name not in self.features:
                return action
        if reaction.share and reaction.admission not in self.admissions:
            return f"admit by {reaction.admission} (it has {', '.join(self.admissions)})"
        if reaction.share and reaction.eviction not in self.evictions:
            return f"evict by {reaction.eviction} (it has {', '.join(self.evictions)})"
        return None

    def shared_with(self, other: "Abilities") -> "Abilities":
        """Return what two routers of one kind can both do. Their agents may differ in version."""
        return replace(
            self,
            admissions=[each for each in self.admissions if each in other.admissions],
            evictions=[each for each in self.evictions if each in other.evictions],
            features=[each for each in self.features if each in other.features],
            own_hash=self.own_hash or other.own_hash,
        )
