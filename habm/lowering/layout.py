"""The tree of a model's components, and the cells that hold its variables."""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from habm.formalism import specification as spec
from habm.formalism.clocks import Clock, inner_clock
from habm.formalism.errors import Location, ModelError
from habm.formalism.terms import Delayed, Path, Term
from habm.formalism.topology import Everyone
from habm.kernel import codes
from habm.kernel import program as kernel
from habm.kernel.native import NULL

_EMPTY = {
    "ref": (0.0, math.nan),
    "queue": (0.0, math.nan, math.inf, 0.0),
    "observations": (0.0, -math.inf, math.inf, 0.0),
}


@dataclass(frozen=True)
class Label:
    """An element of the model, as an error of a run names it."""

    name: str
    what: str
    location: Location
    doc: str | None = None


@dataclass(eq=False)
class Scope:
    """The root, or the members of a population, with the plain components inside."""

    record: kernel.Scope
    outer: Scope | None
    roles: list[Role] = field(default_factory=list)
    params: set[int] = field(default_factory=set)  # their cells

    def __post_init__(self) -> None:
        self.bit = 1 << self.record.number
        self.chain: int = self.bit | (self.outer.chain if self.outer else 0)  # it, and those around

    @property
    def depth(self) -> int:
        return self.record.depth

    @property
    def name(self) -> str:
        return self.roles[0].name

    def allocate(self, *values: float) -> int:
        """New cells with these values at first."""
        self.record.blank.extend(values)
        return len(self.record.blank) - len(values)

    def encloses(self, other: Scope) -> bool:
        return bool(other.chain & self.bit)

    def shared_with(self, other: Scope) -> Scope:
        """The innermost scope that encloses both."""
        scope = self
        while scope.outer and not scope.encloses(other):
            scope = scope.outer
        return scope


@dataclass(frozen=True)
class DelayCells:
    played: int
    tap: int
    own: int  # its length, then its initial value
    slot: int


@dataclass(frozen=True)
class NoiseCells:
    value: int
    seed: int


@dataclass(eq=False)
class Role:
    """One place in the tree: the root, a component, or a member of a population."""

    path: Path
    component: spec.Component
    parent: Role | None
    scope: Scope
    record: kernel.Role
    clock: Clock
    children: dict[str, Role] = field(default_factory=dict)
    cells: dict[str, int] = field(default_factory=dict)
    queues: dict[str, kernel.QueueSlot] = field(default_factory=dict)
    links: dict[str, kernel.LinkSet] = field(default_factory=dict)
    ports: dict[Path, kernel.Port] = field(default_factory=dict)  # and those it hears components on
    memory: dict[spec.Event, int] = field(default_factory=dict)
    delays: dict[Term, DelayCells] = field(default_factory=dict)
    noises: dict[Term, NoiseCells] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.kind = self.component.kind
        self.modes = {name: number for number, name in enumerate(self.kind.modes)}
        self.populations = {n: c.kind for n, c in self.kind.components.items() if c.is_population}
        self.moving = dict.fromkeys(self.kind.moving_stocks)

    @property
    def name(self) -> str:
        return ".".join(self.path)

    def name_of(self, element: str) -> str:
        return ".".join((*self.path, element))

    def at(self, path: Path) -> Role:
        role = self
        for name in path:
            role = role.children[name]
        return role

    def places(self) -> Iterator[tuple[Role, str]]:
        """Each network around it, with the name of the component that it is in there."""
        for network in self.ancestors():
            yield network, self.path[len(network.path)]

    def ancestors(self) -> Iterator[Role]:
        role = self.parent
        while role:
            yield role
            role = role.parent


def seed_key(path: Path) -> int:
    digest = hashlib.blake2b(repr(path).encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


class Layout:
    def __init__(self, root: spec.Component, order: int, clock: Clock) -> None:
        self.order, self.clock = order, clock
        self.scopes: list[Scope] = []
        self.roles: list[Role] = []  # each before its components, and those as declared
        self.labels: list[Label] = []
        self.pools: dict[spec.Specification, int] = {}
        networks = root.kind.kinds_by_place().values()
        self.can_stop = any(m.final for k in networks if k.components for m in k.modes.values())
        self.root = self.add_role((), root, None, self.add_scope(None, root, ()))
        kin: Counter[int] = Counter()
        for scope in self.scopes:
            scope.record.own_cells = len(scope.record.blank)
            scope.record.kin = kin[scope.record.pool]
            kin[scope.record.pool] += 1
        for scope in self.scopes:
            scope.record.kin_count = kin[scope.record.pool]

    def label(self, role: Role, element: spec.Element, what: str) -> int:
        self.labels.append(Label(role.name_of(element.name), what, element.location, element.doc))
        return len(self.labels) - 1

    def curve(self, scope: Scope) -> int:
        return scope.allocate(*[0.0] * (self.order + 1))

    def add_scope(self, owner: Role | None, component: spec.Component, path: Path) -> Scope:
        record = kernel.Scope(
            number=len(self.scopes),
            key=seed_key(path),
            pool=self.pools.setdefault(component.kind, len(self.pools)),
            roles=[], populations=[], blank=[], tallies=[], link_sets=[], shapes=[], samples=[],
        )  # fmt: skip
        if owner:
            outer = owner.scope
            record.label = self.label(owner, component, "population")
            record.outer, record.depth = outer.record, outer.depth + 1
            record.slot, record.owner = len(outer.record.populations), owner.record.part
            record.census = outer.allocate(*[0.0] * (1 + len(component.kind.modes)))
            outer.record.populations.append(record)
        self.scopes.append(Scope(record, owner.scope if owner else None))
        return self.scopes[-1]

    def add_role(
        self, path: Path, component: spec.Component, parent: Role | None, scope: Scope
    ) -> Role:
        clock = inner_clock(parent.clock, component) if parent else self.clock
        record = kernel.Role(
            time_scale=clock.scale,
            number=len(self.roles),
            scope=scope.record,
            part=len(scope.roles),
            key=seed_key(path[len(scope.roles[0].path) :] if scope.roles else ()),
            mode_cell=scope.allocate(0.0),
            stopped_cell=scope.allocate(0.0) if self.can_stop else 0,
            final=[int(mode.final) for mode in component.kind.modes.values()],
            triggers=[],
            ports=[],
        )
        role = Role(path, component, parent, scope, record, clock)
        self.roles.append(role)
        scope.roles.append(role)
        scope.record.roles.append(record)
        self.add_cells(role)
        self.add_memories(role)
        self.add_ports(role)
        for name, inner in role.kind.components.items():
            inside = self.add_scope(role, inner, (*path, name)) if inner.is_population else scope
            role.children[name] = self.add_role((*path, name), inner, role, inside)
        record.last_part = len(scope.roles) - 1
        self.add_links(role)
        return role

    def add_cells(self, role: Role) -> None:
        scope = role.scope
        for name, variable in role.kind.variables.items():
            if name in role.moving:
                role.cells[name] = self.curve(scope)
            elif variable.kind not in ("draw", "aux", "output", "queue", "observations"):
                role.cells[name] = scope.allocate(0.0)
            if variable.kind == "param":
                scope.params.add(role.cells[name])
            if variable.kind in _EMPTY:
                cell, has_keys = scope.allocate(*_EMPTY[variable.kind]), variable.kind != "ref"
                role.queues[name] = kernel.QueueSlot(
                    scope.record.queue_slots, cell, has_keys, role.clock.scale
                )
                scope.record.queue_slots += 1
        for event in role.kind.events:
            if event.kind in ("every", "at", "becomes"):
                role.memory[event] = scope.allocate(-1.0, -1.0)

    def add_memories(self, role: Role) -> None:
        scope = role.scope
        for term in role.kind.memories:
            if isinstance(term, Delayed):
                cells = self.curve(scope), self.curve(scope), scope.allocate(0.0, 0.0)
                role.delays[term] = DelayCells(*cells, scope.record.queue_slots)
                scope.record.queue_slots += 1
            elif role.clock.method == "euler":
                role.noises[term] = NoiseCells(self.curve(scope), scope.allocate(0.0))
            else:
                raise ModelError(
                    f"{role.kind.name} has noise(), which is drawn once for each step of Euler's "
                    f"method. Give it a step: class {role.kind.name}(..., step=0.01), or run with "
                    'method="euler" and step=.',
                    term.value,
                )

    def add_ports(self, role: Role) -> None:
        heard = [e.port for e in role.kind.events if e.kind == "message" and len(e.port) > 1]
        for path in [*((name,) for name in role.kind.ports), *heard]:
            port = role.kind.find(path)
            assert isinstance(port, spec.Port)
            is_input = len(path) > 1 or port.direction == "in"
            role.ports[path] = kernel.Port(
                role=role.record,
                slot=len(role.ports),
                field_count=len(port.fields),
                is_input=is_input,
                leads_out=not is_input,
                trigger=NULL,
                routes=[],
            )
            role.record.ports.append(role.ports[path])

    def add_links(self, role: Role) -> None:
        for name, links in role.kind.links.items():
            members = role.children[links.population].scope.record
            is_directed = links.directed
            role.links[name] = kernel.LinkSet(
                label=self.label(role, links, "links"),
                scope=members,
                outgoing=members.link_slots,
                incoming=members.link_slots + is_directed,
                version=role.scope.allocate(0.0),
                is_weighted=bool(links.weights),
                is_full=isinstance(links.graph, Everyone),
            )
            members.link_slots += 1 + is_directed
            members.link_sets.append(role.links[name])


class Strings:
    """Numbers for a model's strings."""

    def __init__(self) -> None:
        self.numbers: dict[str, float] = {}
        self.texts: dict[float, str] = {}

    def encode(self, text: str) -> float:
        if text not in self.numbers:
            number = codes.FIRST_STRING + codes.STRING_UNIT * len(self.numbers)
            self.numbers[text], self.texts[number] = number, text
        return self.numbers[text]
