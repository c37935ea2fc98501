"""The specification of a kind of entity: frozen, checked, and with every reference a name.

This is what the engine, the diagrams and the formal definition all read. Terms are those of
`habm.formalism.terms`, and their paths start at the entity that the specification describes.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, Literal, TypeAlias

import networkx as nx
import sympy
from attrs import field, fields, frozen, has

from habm.formalism.errors import Location
from habm.formalism.terms import Delayed, Noise, Path, Term, walk

VariableKind = Literal[
    "param", "draw", "stock", "var", "ref", "queue", "observations", "aux", "output", "input"
]
EventKind = Literal["guard", "becomes", "after", "every", "at", "rate", "message"]

ONLY_MODE = "active"  # the name of the one mode of an entity that declares none


@frozen(eq=False, kw_only=True)
class Element:
    name: str
    location: Location
    doc: str | None = None


@frozen(eq=False, kw_only=True)
class Variable(Element):
    kind: VariableKind
    value: Term  # the default, initial value, distribution or definition
    unit: str | None
    range: tuple[float, float] | None = None  # both ends belong to it, and may be infinite
    non_negative: bool = False  # see `floors`
    label: str | None = None  # a second name, which tables use


@frozen(eq=False, kw_only=True)
class Flow(Element):
    rate: Term
    source: str | None
    target: str | None
    during: tuple[str, ...] | None  # None: in every mode
    unit: str | None
    label: str | None = None


@frozen(eq=False, kw_only=True)
class Mode(Element):
    rates: Mapping[str, Term]
    invariant: Term
    final: bool
    declared: bool = True


@frozen(eq=False, kw_only=True)
class Port(Element):
    direction: Literal["in", "out"]
    fields: tuple[str, ...]


@frozen(eq=False, kw_only=True)
class Event:
    """One event. Edges that wait for the same one share the object."""

    kind: EventKind
    arguments: tuple[Term, ...] = ()  # for "every": the period, then the first time if given
    port: Path = ()  # for "message": an in-port of the entity, or an out-port of a component
    name: str | None = None
    location: Location


@frozen(eq=False, kw_only=True)
class Send:
    port: str
    fields: Mapping[str, Term]
    to: Term | None  # a ref, or a queue for all who are in it


@frozen(eq=False, kw_only=True)
class Operation:
    kind: Literal["create", "destroy", "move", "link", "unlink", "rewire"]
    subject: str | None  # the population or links; None for destroy(ref)
    refs: tuple[Term, ...]
    amount: Term | None  # for create
    where: Term | None  # for destroy(population)
    values: Mapping[Path, Term]  # for create, as in `Component.values`
    graph: Any  # for rewire
    into: str | None = None  # for create: a queue that each new member joins,
    key: Term | None = None  # with this key; for link: its weight


@frozen(eq=False, kw_only=True)
class Edge(Element):
    source: str | None  # None: in every mode
    targets: Mapping[str, Term]  # each mode's probability; empty if the edge stays
    events: tuple[Event, ...]
    only_if: Term
    out: tuple[Send, ...]
    reset: Mapping[str, Term]
    do: tuple[Operation, ...]
    order: float
    action: Callable[[Any, Any], object] | None

    @property
    def precedence(self) -> tuple[float, bool]:
        """Among the edges that wait for one event: by order, and a mode's own before an `On`."""
        return self.order, self.source is None


@frozen(eq=False, kw_only=True)
class Component(Element):
    """A configured entity, or a population of them.

    ``values`` maps a path within it to a term of the enclosing network. The value of a ``mode``
    is a mode's name, as `Text`.
    """

    kind: "Specification"
    values: Mapping[Path, Term]
    size: Term | None  # None unless it is a population

    @property
    def is_population(self) -> bool:
        return self.size is not None


@frozen(eq=False, kw_only=True)
class Links(Element):
    population: str
    graph: Any  # None, a networkx graph, a function, or a rule of `topology` that holds terms
    directed: bool = False
    weights: str | None = None  # the name that they have in a networkx graph


@frozen(eq=False, kw_only=True)
class EventMap(Element):
    """An interface map from a port to a port."""

    source: Path
    target: Path
    fields: Mapping[str, Term]  # every field of the target, mapped or passed by name
    where: Term
    delay: Term | None
    via: str | None
    to: Literal["all", "one"]
    during: tuple[str, ...] | None


@frozen(eq=False, kw_only=True)
class SignalMap(Element):
    """An interface map from an expression to an input."""

    source: Term
    target: Path
    sampled: tuple[Event, ...] = ()  # empty if it is continuous; every= is an "every" event
    order: float = 0
    during: tuple[str, ...] | None = None


@frozen(eq=False, kw_only=True)
class Block(Element):
    """A group of elements, whose names begin with its own and a dot. It adds nothing to them."""

    kind: str  # the name of its class
    settings: Mapping[str, Term]
    arrows: tuple[tuple[str, str, str], ...]  # from a block, with a label, to a block
    shown: tuple[str, ...]
    statistics: tuple[str, ...] = ()


def terms_of(value: object) -> Iterator[Term]:
    """All the terms of an element that take part in a run, but not those inside a component."""
    if isinstance(value, sympy.Basic):
        yield value
    elif isinstance(value, tuple | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from terms_of(part)
    elif has(type(value)) and not isinstance(value, Specification | Block | Location):
        for attribute in fields(type(value)):  # type: ignore[arg-type]
            yield from terms_of(getattr(value, attribute.name))


def is_private(name: str) -> bool:
    """Whether it, or the block or component that it is in, has a name that begins with ``_``."""
    return "._" in f".{name}"


@frozen(eq=False, kw_only=True, slots=False, repr=False)
class Specification(Element):
    """An entity. With components it is a network, and the rest of it is the executive."""

    is_network: bool
    until: float | None
    time_unit: str | None
    method: str | None = None  # see `clocks`
    step: float | None = None
    start: float | None = None  # this and `dt`, like `until`, count only for the root of a run
    dt: float | None = None
    elements: Mapping[str, Element] = field(factory=dict)  # in the order declared
    loose: Mapping[str, str] = field(factory=dict)  # advice on the class's names for no element
    modes: Mapping[str, Mode] = field(factory=dict)  # never empty; the first is the initial one

    def __repr__(self) -> str:
        return f"<specification of {self.name}>"

    def _all(self, kind: type) -> dict[str, Any]:
        return {name: e for name, e in self.elements.items() if isinstance(e, kind)}

    @cached_property
    def variables(self) -> Mapping[str, Variable]:
        return self._all(Variable)

    @cached_property
    def flows(self) -> Mapping[str, Flow]:
        return self._all(Flow)

    @cached_property
    def ports(self) -> Mapping[str, Port]:
        return self._all(Port)

    @cached_property
    def edges(self) -> Mapping[str, Edge]:
        return self._all(Edge)

    @cached_property
    def components(self) -> Mapping[str, Component]:
        return self._all(Component)

    @cached_property
    def links(self) -> Mapping[str, Links]:
        return self._all(Links)

    @cached_property
    def blocks(self) -> Mapping[str, Block]:
        return self._all(Block)

    @cached_property
    def event_maps(self) -> Mapping[str, EventMap]:
        return self._all(EventMap)

    @cached_property
    def signal_maps(self) -> Mapping[str, SignalMap]:
        return self._all(SignalMap)

    @cached_property
    def labelled(self) -> Mapping[str, str]:
        """The name that each label stands for."""
        quantities: list[Variable | Flow] = [*self.variables.values(), *self.flows.values()]
        return {each.label: each.name for each in quantities if each.label}

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """Each event that an edge or a sampled coupling waits for, once."""
        waited = [event for edge in self.edges.values() for event in edge.events]
        sampled = [event for coupling in self.signal_maps.values() for event in coupling.sampled]
        return tuple(dict.fromkeys(waited + sampled))

    @cached_property
    def flows_of(self) -> Mapping[str, list[tuple[str, int]]]:
        """For each stock: its flows, each with 1 if it flows in and -1 if out."""
        flows: dict[str, list[tuple[str, int]]] = {v.name: [] for v in self.variables_of("stock")}
        for name, flow in self.flows.items():
            for stock, sign in (flow.target, 1), (flow.source, -1):
                if stock:
                    flows[stock].append((name, sign))
        return flows

    @cached_property
    def moving_stocks(self) -> tuple[str, ...]:
        """The stocks that a flow or a mode's rate moves. The others change only by resets."""
        rated = {stock for mode in self.modes.values() for stock in mode.rates}
        return tuple(stock for stock, flows in self.flows_of.items() if flows or stock in rated)

    @cached_property
    def memories(self) -> Mapping[Term, Element]:
        """The terms with a state of their own, delays and noise, and where each first stands."""
        found: dict[Term, Element] = {}
        for element in self.elements.values():
            for part in (part for term in terms_of(element) for part in walk(term)):
                if isinstance(part, Delayed | Noise):
                    found.setdefault(part, element)
        return found

    @cached_property
    def extent(self) -> tuple[int, int]:
        """How deeply it nests, and how many components it has at all depths."""
        inner = [component.kind.extent for component in self.components.values()]
        return max((d + 1 for d, _ in inner), default=0), sum(n + 1 for _, n in inner)

    def variables_of(self, *kinds: VariableKind) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.kind in kinds]

    def sources_of(self, edge: Edge) -> list[str]:
        """The modes in which an edge can be taken."""
        running = [name for name, mode in self.modes.items() if not mode.final]
        return running if edge.source is None else [edge.source]

    def transition_graph(self) -> "nx.MultiDiGraph[str]":
        """Modes and the edges between them, keyed by name. An edge that stays is a loop."""
        graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        graph.add_nodes_from((name, {"mode": mode}) for name, mode in self.modes.items())
        for edge in self.edges.values():
            for source in self.sources_of(edge):
                for target in edge.targets or [source]:
                    graph.add_edge(source, target, key=edge.name, edge=edge)
        return graph

    def block_of(self, name: str) -> Block | None:
        """The outermost block that an element is part of."""
        return self.blocks.get(name.partition(".")[0]) if "." in name else None

    def is_in_block(self, path: Path) -> bool:
        """Whether a path leads to a part of a block, or into one."""
        owners = (self.owner(path[: n + 1]) or self for n in range(len(path)))
        return any(owner.block_of(name) for owner, name in zip(owners, path, strict=True))

    def path_of(self, dotted: str) -> Path:
        """The path that a dotted name means. A block's part has dots in its own name."""
        dotted = self.labelled.get(dotted, dotted)
        pieces = dotted.split(".")
        for end in range(1, len(pieces) if dotted not in self.elements else 0):
            if component := self.components.get(".".join(pieces[:end])):
                return component.name, *component.kind.path_of(".".join(pieces[end:]))
        return (dotted,)

    def owner(self, path: Path) -> "Specification | None":
        """The specification in which the last name of a path is to be found."""
        kind = self
        for name in path[:-1]:
            if name not in kind.components:
                return None
            kind = kind.components[name].kind
        return kind

    def find(self, path: Path) -> Element | None:
        owner = self.owner(path)
        return owner and owner.elements.get(path[-1])

    def population_of(self, path: Path) -> Path:
        """The innermost population that a path passes through or names; empty if there is none."""
        for end in range(len(path), 0, -1):
            element = self.find(path[:end])
            if isinstance(element, Component) and element.is_population:
                return path[:end]
        return ()

    def descendants(self) -> Iterator[tuple[Path, Component]]:
        """Its components at all depths, each before its own."""
        for name, component in self.components.items():
            yield (name,), component
            for path, inner in component.kind.descendants():
                yield (name, *path), inner

    def kinds_by_place(self) -> dict[Path, "Specification"]:
        """Its own, and then those of its descendants."""
        return {(): self} | {path: component.kind for path, component in self.descendants()}


@frozen(eq=False)
class Executive:
    """The body of a network: the variables, modes and edges by which it governs its structure."""

    network: Specification


Coupling: TypeAlias = EventMap | SignalMap
