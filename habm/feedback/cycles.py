"""`loops`: a model's feedback loops, and whether each reinforces or balances."""

import functools
import itertools
import numbers
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, Literal, TypeVar, overload

import networkx as nx
from attrs import field, frozen

from habm.feedback.equations import Equations
from habm.feedback.influences import Graph, Influence, Sign, influences, product
from habm.feedback.intervals import Interval, range_of
from habm.formalism import specification as spec
from habm.formalism.entity import Model, specify
from habm.formalism.errors import listing
from habm.formalism.terms import Path
from habm.phrasing.notation import visible
from habm.simulation.run import Run

Polarity = Literal["reinforcing", "balancing", "varying"]
Cycle = tuple[int, ...]
T = TypeVar("T")

USUAL_LIMIT, HIGHEST_LIMIT = 100, 100_000
_SHORT = 12  # links; to search for longer loops by their length takes too long
_POLARITIES: dict[Sign, Polarity] = {"+": "reinforcing", "-": "balancing", "±": "varying"}


@frozen
class Loop:
    label: str  # R1, B1, V1, ...
    polarity: Polarity
    names: tuple[str, ...]  # each influences the next, and the last the first
    signs: tuple[Sign, ...]  # of the link that leaves each

    def __str__(self) -> str:
        return " → ".join(map(visible, (*self.names, self.names[0])))


@frozen(repr=False)
class Loops(Sequence[Loop]):
    """What `loops` returns: a sequence of `Loop`, the shortest first."""

    model_name: str
    found: tuple[Loop, ...]
    limit: int
    is_cut: bool  # whether the model has more loops than the limit
    opaque: tuple[str, ...]  # edges with a Python action, whose effects cannot be followed
    graph: Graph = field(eq=False)

    @overload
    def __getitem__(self, position: int) -> Loop: ...
    @overload
    def __getitem__(self, position: slice) -> Sequence[Loop]: ...
    def __getitem__(self, position: Any) -> Any:
        return self.found[position]

    def __len__(self) -> int:
        return len(self.found)

    @property
    def influences(self) -> list[Influence]:
        """All the links of the model, whether or not they are in a loop."""
        return [
            Influence(".".join(cause), ".".join(affected), *effect)
            for cause, effects in self.graph.items()
            for affected, effect in effects.items()
        ]

    @property
    def caveats(self) -> list[str]:
        """Why the list may not be whole."""
        cut = f"It has more than {self.limit:,} loops, and only that many are listed."
        actions = f"What Python actions do is not followed: {visible(listing(self.opaque))}."
        return [cut] * self.is_cut + [actions] * bool(self.opaque)

    def __str__(self) -> str:
        width = max((len(loop.label) for loop in self), default=0)
        lines = [f"{loop.label:{width}}  {loop.polarity:11}  {loop}" for loop in self]
        none = f"No feedback loop was found in {visible(self.model_name)}."
        return "\n".join([*(lines or [none]), *self.caveats])

    __repr__ = __str__


def loops(model: Model, *, limit: int = USUAL_LIMIT, run: Run | None = None) -> Loops:
    """The feedback loops of a model, also those through modes, events, messages and populations.

    A sign is claimed only if it holds in every run with these params; otherwise the loop is
    "varying". Given a ``run`` of the model, it need only hold for the values in that run.
    Of more than ``limit`` loops, it lists the shortest through each link, then other short ones.
    """
    is_whole = isinstance(limit, numbers.Integral) and not isinstance(limit, bool)
    if not is_whole or not 1 <= limit <= HIGHEST_LIMIT:
        raise ValueError(
            f"limit must be a whole number from 1 to {HIGHEST_LIMIT:,}, not {limit!r}."
        )
    root = specify(model)
    if not isinstance(run, Run | None):
        raise TypeError(f"run= takes what habm.simulate returns, not {type(run).__name__}.")
    if run is not None and run.model_name != root.name:
        raise ValueError(f"The run is one of {run.model_name}, not of {root.name}.")
    if run is None and not root.values:
        return _of_class(root.kind, limit)
    return _loops(root, limit, run)


@functools.lru_cache(maxsize=4)  # a report asks for the list, and then for the diagram
def _of_class(kind: spec.Specification, limit: int) -> Loops:
    root = spec.Component(name=kind.name, location=kind.location, kind=kind, values={}, size=None)
    return _loops(root, limit, None)


def _loops(root: spec.Component, limit: int, run: Run | None) -> Loops:
    equations = Equations(root, (root.kind.start or 0) if run is None else run.start)
    graph = influences(equations, {} if run is None else _ranges_in(run, equations))
    paths = list(graph)
    cycles, is_cut = _cycles(graph, limit)
    found, counts = [], Counter[Polarity]()
    for cycle in cycles:
        ring = [paths[number] for number in cycle]
        signs = tuple(graph[a][b][0] for a, b in links_of(ring))
        polarity = _POLARITIES[functools.reduce(product, signs)]
        counts[polarity] += 1
        label = f"{polarity[0].upper()}{counts[polarity]}"
        found.append(Loop(label, polarity, tuple(map(".".join, ring)), signs))
    opaque = tuple(map(".".join, equations.opaque))
    return Loops(root.name, tuple(found), limit, is_cut, opaque, graph)


def links_of(ring: Sequence[T]) -> list[tuple[T, T]]:
    """From each to the next, and from the last to the first."""
    return list(itertools.pairwise([*ring, ring[0]]))


def _ranges_in(run: Run, equations: Equations) -> dict[Path, Interval]:
    """Of the quantities that it recorded."""
    names = {".".join(path): path for path in (*equations.states, *equations.definitions)}
    ranges = {names[name]: range_of(run[name]) for name in run if name in names}
    return {path: found for path, found in ranges.items() if found}


def _cycles(causes: Graph, limit: int) -> tuple[list[Cycle], bool]:
    """By the positions of their elements. Sets of numbers have the same order in any process."""
    paths, numbers = list(causes), {path: number for number, path in enumerate(causes)}
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_edges_from((numbers[a], numbers[b]) for a in causes for b in causes[a])
    some = [_turned(cycle) for cycle in itertools.islice(nx.simple_cycles(graph), limit + 1)]
    if len(some) <= limit:
        return sorted(some, key=_shortest), False
    # The shortest would all be small drains, and leave out the loops that span the model.
    links = sorted(_on_cycles(graph), key=lambda link: paths[link[0]][:-1] == paths[link[1]][:-1])
    chosen: dict[Cycle, None] = {}
    for cycle in itertools.chain(_through(graph, links), _short(graph, limit), some):
        chosen[cycle] = None
        if len(chosen) == limit:
            break
    return sorted(chosen, key=_shortest), True


def _through(graph: "nx.DiGraph[int]", links: list[tuple[int, int]]) -> Iterator[Cycle]:
    """The shortest through each link. Those links wait that are in one already."""
    covered: set[tuple[int, int]] = set()
    waiting = []
    for tail, head in links:
        if (tail, head) in covered:
            waiting.append((tail, head))
        else:
            yield (cycle := _turned(nx.bidirectional_shortest_path(graph, head, tail)))
            covered.update(links_of(cycle))
    yield from (_turned(nx.bidirectional_shortest_path(graph, b, a)) for a, b in waiting)


def _short(graph: "nx.DiGraph[int]", limit: int) -> Iterator[Cycle]:
    for length in range(2, _SHORT + 1, 2):
        found = itertools.islice(nx.simple_cycles(graph, length_bound=length), limit)
        yield from sorted(map(_turned, found), key=_shortest)


def _on_cycles(graph: "nx.DiGraph[int]") -> Iterator[tuple[int, int]]:
    group = {
        n: min(members) for members in nx.strongly_connected_components(graph) for n in members
    }
    return ((tail, head) for tail, head in graph.edges if group[tail] == group[head])


def _turned(cycle: list[int]) -> Cycle:
    """To begin with what was declared first."""
    first = cycle.index(min(cycle))
    return (*cycle[first:], *cycle[:first])


def _shortest(cycle: Cycle) -> tuple[int, Cycle]:
    return len(cycle), cycle
