"""Hands a networkx graph to the kernel."""

import itertools
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray


class UnfitGraph(ValueError):
    pass


def flatten(graph: Any, size: int, is_directed: bool) -> NDArray[np.float64]:
    """Each node's number of neighbours, and then all the neighbours."""
    if graph is None:
        return np.zeros(size)
    if not isinstance(graph, nx.Graph):
        raise UnfitGraph(f"was given {type(graph).__name__}, where it needs a networkx graph")
    if len(graph) != size:
        raise UnfitGraph(
            f"has a graph of {len(graph)} nodes for {size} living members. For a number that "
            "changes, give a function (size, rng) -> graph"
        )
    if graph.is_directed() and not is_directed:
        raise UnfitGraph(
            "has a directed graph for links that are mutual. Declare them with a DiGraph"
        )
    adjacency = dict(graph.adjacency())
    try:
        lists = [adjacency[node] for node in range(size)]
    except KeyError:
        raise UnfitGraph(f"has a graph whose nodes are not 0 to {size - 1}") from None
    return np.fromiter(itertools.chain(map(len, lists), *lists), dtype=np.int64).astype(float)
