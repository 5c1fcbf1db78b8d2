"""Choosing a place for each node on the status page's map.

Most networks are drawn by the method of Kamada and Kawai, which makes the distance between two
nodes on the map follow the number of links between them.

That method fails on a large network with hubs. All its nodes are only a few links apart, and so
fall into one heap. Such a network is drawn as the tree of its shortest paths to the origins, along
which misses travel. As in a treemap, each branch gets a rectangle whose area follows its number of
nodes, so the routers behind one hub form a cluster round it. Lloyd's algorithm then evens out the
gaps between the nodes, which leaves room for their names.
"""

from collections.abc import Collection

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from forecache.model.arrays import Floats

_MOST_SMALL_NODES = 90
"""A network with no more nodes than this is never drawn as a tree."""

_MOST_NEAT_NODES = 400
"""Kamada and Kawai's method is too slow for more nodes than this, so they are drawn as a tree."""

_LEAST_HUB_LINKS = 9
"""A node with this many links is a hub."""

_SPREADING_ROUNDS = 30
_SAMPLES_PER_NODE = 16
"""How many points of a grid stand for each node's share of the map, in Lloyd's algorithm."""

_MAP_SHAPE = np.array([1.5, 1.0])
"""The usual width and height of the map, in proportion."""

_ROOT = -1
"""An imagined node that is the parent of every origin, which makes their trees into one."""


def parents_toward(origins: Collection[int], graph: "nx.Graph[int]") -> dict[int, int]:
    """Return the next node on each node's path of least `delay_ms` to its nearest origin.

    The origins are left out, and so is any node that has no path to one.
    """
    paths = nx.multi_source_dijkstra_path(graph, origins, weight="delay_ms") if origins else {}
    return {node: path[-2] for node, path in paths.items() if len(path) > 1}


def lay_out(graph: "nx.Graph[int]", parents: dict[int, int]) -> Floats:
    """Return an (x, y) row in the unit square for each node, in the graph's order."""
    has_hubs = any(len(graph[node]) >= _LEAST_HUB_LINKS for node in graph)
    if len(graph) > (_MOST_SMALL_NODES if has_hubs else _MOST_NEAT_NODES):
        return _fill_unit_square(_spread(_treemap(graph, parents)))
    if len(graph) > 2 and nx.is_connected(graph):
        places = nx.kamada_kawai_layout(graph)
    else:
        places = nx.spring_layout(graph, iterations=20, seed=1)
    points = np.array([places[node] for node in graph]).reshape(-1, 2)
    # Rotate the drawing so that its longest axis is horizontal.
    return _fill_unit_square(points @ np.linalg.svd(points, full_matrices=len(points) < 2)[2].T)


def _treemap(graph: "nx.Graph[int]", parents: dict[int, int]) -> Floats:
    """Return a place on the map for each node, in the middle of its branch's rectangle."""
    tree: nx.DiGraph[int] = nx.DiGraph((parents.get(node, _ROOT), node) for node in graph)
    sizes: dict[int, int] = {}
    for node in nx.dfs_postorder_nodes(tree, _ROOT):
        sizes[node] = 1 + sum(sizes[child] for child in tree[node])

    places: dict[int, Floats] = {}
    # Each entry has some sibling nodes, and the corner and the extent of the rectangle they share.
    waiting = [([_ROOT], np.zeros(2), _MAP_SHAPE)]
    while waiting:
        siblings, corner, extent = waiting.pop()
        if len(siblings) == 1:
            node = siblings[0]
            places[node] = corner + extent / 2
            children = sorted(tree[node], key=sizes.__getitem__, reverse=True)
            if len(children) == 1 and node in parents:
                # The nodes of a chain would all lie in one place, so each takes a slice of its own.
                tree.remove_edge(node, children[0])
                sizes[node] = 1
                children.append(node)
            if children:
                waiting.append((children, corner, extent))
            continue
        # Cut across the longer side, so that the two parts have about as many nodes.
        totals = np.cumsum([sizes[node] for node in siblings])
        shares = totals[:-1] / totals[-1]
        cut = int(np.abs(shares - 0.5).argmin())
        longer_side = extent * (np.arange(2) == extent.argmax())
        step = shares[cut] * longer_side
        waiting.append((siblings[: cut + 1], corner, extent - longer_side + step))
        waiting.append((siblings[cut + 1 :], corner + step, extent - step))
    # A node may share its place with a child. A small shift lets the two be moved apart later.
    shifts = np.random.default_rng(1).normal(scale=0.1 / np.sqrt(len(graph)), size=(len(graph), 2))
    return np.array([places[node] for node in graph]) + shifts


def _spread(points: Floats) -> Floats:
    """Return the points spaced evenly over the map, by Lloyd's algorithm."""
    per_side = round(np.sqrt(len(points) * _SAMPLES_PER_NODE))
    side = (np.arange(per_side) + 0.5) / per_side
    samples = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2) * _MAP_SHAPE
    for _ in range(_SPREADING_ROUNDS):
        # Each point moves to the centre of itself and the samples that it is the nearest point to.
        nearest = KDTree(points).query(samples)[1]
        totals = points.copy()
        np.add.at(totals, nearest, samples)
        points = totals / (1 + np.bincount(nearest, minlength=len(points)))[:, None]
    return points


def _fill_unit_square(points: Floats) -> Floats:
    """Stretch each axis to run from 0 to 1. If all points agree on an axis, they get 0.5."""
    span = np.ptp(points, axis=0)
    return np.where(span > 1e-6, (points - points.min(axis=0)) / span.clip(1e-6), 0.5)
