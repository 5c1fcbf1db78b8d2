"""The real topologies that ship in the topohub package."""

import math
from importlib import resources
from pathlib import Path

import topohub

from forecache.formats.network.entry import Entry
from forecache.formats.network.topology import Topology


def hub_names() -> list[str]:
    """Return the name of every topology in topohub, such as `topozoo/Geant2012`."""
    data = Path(str(resources.files("topohub"))) / "data"
    return sorted(
        path.relative_to(data).with_suffix("").as_posix() for path in data.rglob("*.json")
    )


def hub_topology(name: str) -> Topology:
    """Return a topology from topohub. Its nodes are numbered unless all have unique names."""
    graph = topohub.get(name)
    names = {node["id"]: str(node.get("name") or "").strip() for node in graph["nodes"]}
    if len(set(names.values()) - {""}) < len(names):
        names = {number: str(number) for number in names}
    links = [
        Entry((names[e["source"]], names[e["target"]]), {"distance_km": str(e.get("dist", ""))})
        for e in graph["edges"]
    ]
    positions = {node["id"]: node.get("pos", (math.inf,) * 2) for node in graph["nodes"]}
    are_degrees = not name.startswith("gabriel") and all(
        abs(x) <= 180 and abs(y) <= 90 for x, y in positions.values()
    )
    nodes = [
        Entry((names[node],), {"longitude": str(x), "latitude": str(y)} if are_degrees else {})
        for node, (x, y) in positions.items()
    ]
    return Topology(name, nodes, links)
