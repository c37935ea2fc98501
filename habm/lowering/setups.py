"""Lowers initial values: the steps that set up an instance of a scope, each after what it reads."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from habm.formalism import specification as spec
from habm.formalism.errors import Location, ModelError, listing
from habm.formalism.naming import SETTABLE
from habm.formalism.sorts import SORTS
from habm.formalism.terms import ABSENT, Term
from habm.formalism.topology import Everyone, Topology, Within
from habm.kernel import codes
from habm.kernel import program as kernel
from habm.kernel.native import NULL
from habm.lowering.facts import Facts, Setting, configured
from habm.lowering.layout import Label, Role, Scope
from habm.lowering.meanings import Meanings
from habm.lowering.mixing import stocks_read
from habm.lowering.nodes import Node, cells_read
from habm.lowering.tapes import Tapes, Writer

_SORTS = {"number": codes.NUMBER, "string": codes.STRING, "ref": codes.REF, "any": codes.ANY_VALUE}

Cell = tuple[Scope, int]
Given = Mapping[tuple[Role, str], Node]


def sort_of(variable: spec.Variable) -> int:
    return codes.FINITE if variable.kind == "stock" else _SORTS[SORTS[variable]]


def arguments_of(meanings: Meanings, network: Role, graph: Any) -> list[Node]:
    """The numbers that links are made from."""
    if isinstance(graph, Within):
        return [meanings.of(term, network) for term in (graph.radius, *(graph.size or ()))]
    given = graph.arguments.values() if isinstance(graph, Topology) else ()
    return [meanings.of(term, network) for term in given]


@dataclass(eq=False)
class _Item:
    role: Role
    name: str
    location: Location
    reads: set[Cell] = field(default_factory=set)
    value: Node | None = None  # for a cell
    write: kernel.Write = NULL
    step: kernel.Step = NULL  # for a population or links


@dataclass(frozen=True)
class GraphSource:
    graph: Any
    links: spec.Links
    label: Label


class Setups:
    def __init__(self, facts: Facts, tapes: Tapes) -> None:
        self.facts, self.tapes, self.graph, self.layout = facts, tapes, facts.graph, facts.layout
        self.graphs: list[GraphSource] = []
        self.ref_writes: list[tuple[Role, spec.Variable, kernel.Write]] = []

    def add_graph(self, graph: Any, links: spec.Links, label: int) -> int:
        self.graphs.append(GraphSource(graph, links, self.layout.labels[label]))
        return len(self.graphs) - 1

    def write(
        self, role: Role, variable: spec.Variable, label: int, value: int = 0
    ) -> kernel.Write:
        cell, is_stock = role.cells[variable.name], variable.name in role.moving
        write = kernel.Write(label, cell, value, sort_of(variable), is_stock)
        write.has_floor = variable.non_negative
        if variable.kind == "ref":
            self.ref_writes.append((role, variable, write))
        return write

    def watch_refs(self) -> None:
        """Call once all expressions are lowered, and so it is known whose `.empty` is read."""
        while self.ref_writes:
            role, variable, write = self.ref_writes.pop()
            if variable in self.facts.watched_refs:
                write.queue = role.queues[variable.name]

    def steps(self, scope: Scope, given: Given) -> list[kernel.Step]:
        return self.plan(Meanings(self.facts, unstarted=scope), scope, given)[0]

    def plan(
        self, meanings: Meanings, scope: Scope, given: Given
    ) -> tuple[list[kernel.Step], dict[Cell, _Item]]:
        """The steps; and the cells outside the scope that they read, each with a reader."""
        makers: dict[Cell, _Item] = {}
        items: list[_Item] = []
        for role in scope.roles:
            for item in self.cell_items(meanings, role, given) + self.memory_items(meanings, role):
                makers[scope, item.write.cell] = item
                items.append(item)
            items += self.structure_items(meanings, role, given, makers)
        items = _in_order(items, makers)
        outside = {c: item for item in items for c in item.reads if not scope.encloses(c[0])}
        return self.group(scope, items), outside

    def reads(self, node: Node) -> set[Cell]:
        if node.is_constant:
            return set()
        read = set(cells_read(node, through_refs=False)) | {
            (s.role.scope, s.cell) for s in stocks_read(node)
        }
        for (over, share), tally in self.facts.aggregates.tallies.items():
            assert over.scope.outer
            if (over.scope if over.via else over.scope.outer, tally.result) in read:
                read |= self.reads(self.graph.node(codes.SCAN, share, data=over))
        return read

    def cell_items(self, meanings: Meanings, role: Role, given: Given) -> list[_Item]:
        def initial(name: str, default: Callable[[], Node]) -> Node:
            found = configured(role, name)
            return given.get((role, name)) or (meanings.of(*found) if found else default())

        items = []
        for variable in role.kind.variables_of(*SETTABLE):  # type: ignore[arg-type]
            if variable.kind != "draw":
                value = initial(variable.name, lambda v=variable: meanings.of(v.value, role))  # type: ignore[misc]
                write = self.write(
                    role, variable, self.layout.label(role, variable, "initial value")
                )
                write.range, write.fault = list(variable.range or ()), codes.OUT_OF_RANGE
                if variable.non_negative:
                    low, high = variable.range or (0, math.inf)
                    write.range = [max(low, 0), high]
                items.append(
                    _Item(role, variable.name, variable.location, self.reads(value), value, write)
                )
        if (role, "mode") in given or configured(role, "mode"):
            value = self.mode_number(role, initial("mode", lambda: self.graph.zero))
            element = spec.Element(name="mode", location=role.component.location)
            write = kernel.Write(
                self.layout.label(role, element, "initial value"), role.record.mode_cell
            )
            items.append(_Item(role, "mode", element.location, self.reads(value), value, write))
        return items

    def memory_items(self, meanings: Meanings, role: Role) -> list[_Item]:
        graph, items = self.graph, []

        def add(term: Term, cell: int, value: Node) -> kernel.Write:
            holder, label = role.kind.memories[term], self.facts.memories[role, term].label
            write = kernel.Write(label, cell, sort=codes.FINITE)
            items.append(_Item(role, holder.name, holder.location, self.reads(value), value, write))
            return write

        for term, noise in role.noises.items():
            add(term, noise.seed, graph.draw(codes.UNIFORM, graph.zero, graph.one))
        for term, delay in role.delays.items():
            signal, time, initial = term.args
            length = add(term, delay.own, meanings.in_root_time(role, meanings.of(time, role)))
            length.range, length.fault = [sys.float_info.min, math.inf], codes.BAD_DELAY
            add(term, delay.own + 1, meanings.of(signal if initial == ABSENT else initial, role))
            add(term, delay.played, graph.load(role.scope, delay.own + 1))
        return items

    def mode_number(self, role: Role, name: Node) -> Node:
        graph = self.graph
        if name.code == codes.SELECT:
            return graph.select(
                name.args[0], *[self.mode_number(role, arg) for arg in name.args[1:]]
            )
        number = graph.constant(math.nan)
        for mode, position in role.modes.items():
            is_it = graph.apply(codes.EQUAL, name, graph.constant(self.facts.strings.encode(mode)))
            number = graph.select(is_it, graph.constant(position), number)
        return number

    def structure_items(
        self, meanings: Meanings, role: Role, given: Given, makers: dict[Cell, _Item]
    ) -> list[_Item]:
        items = {}
        for name, component in role.kind.components.items():
            if component.size is None:
                continue
            members, size = role.children[name].scope, meanings.of(component.size, Setting(role))
            if size is self.graph.zero:
                continue
            setup, outside = self.plan(meanings, members, given)
            step = kernel.Step(codes.POPULATE, role.record.part, self.tapes.of(size))
            step.scope, step.setup = members.record, setup
            items[name] = _Item(
                role, name, component.location, {*outside} | self.reads(size), step=step
            )
            for offset in range(1 + len(component.kind.modes)):
                cell = role.scope, members.record.census + offset
                makers[cell] = items[name]
                if reader := outside.get(cell):
                    raise ModelError(
                        f"The initial value of '{reader.role.name_of(reader.name)}' depends on a "
                        f"count of '{name}', perhaps through an Input, before its members exist. "
                        "Give it a value of its own, such as a Param, or initial= for a block.",
                        reader.location,
                    )
        for name, links in role.kind.links.items():
            if not isinstance(links.graph, Everyone | None) and links.population in items:
                record, numbers = role.links[name], arguments_of(meanings, role, links.graph)
                step = kernel.Step(codes.CONNECT, role.record.part, self.tapes.of(*numbers))
                step.links, step.graph = record, self.add_graph(links.graph, links, record.label)
                reads = {(role.scope, record.scope.census)}.union(*map(self.reads, numbers))
                items[name] = _Item(role, name, links.location, reads, step=step)
                makers[role.scope, record.version] = items[name]
        return list(items.values())

    def group(self, scope: Scope, items: list[_Item]) -> list[kernel.Step]:
        """Neighbouring cells of one entity are set by one tape."""
        steps: list[kernel.Step] = []
        writer: Writer | None = None
        has_members = False
        for item in items:
            if item.value is None:
                steps.append(item.step)
                writer, has_members = None, True
                continue
            if writer is None or has_members or steps[-1].part != item.role.record.part:
                writer = Writer(self.tapes)
                step = kernel.Step(codes.SET_CELLS, item.role.record.part, writer.finish(), [])
                step.has_audience = has_members
                steps.append(step)
            writer.store(scope, item.write.cell, item.value)
            steps[-1].writes.append(item.write)
        return steps


def _in_order(items: list[_Item], makers: dict[Cell, _Item]) -> list[_Item]:
    """Each after those whose cells it reads, and otherwise as declared."""
    position = {item: number for number, item in enumerate(items)}
    needs = [(makers[cell], item) for item in items for cell in item.reads if cell in makers]
    if all(position[source] < position[item] for source, item in needs):
        return items
    order: nx.DiGraph[_Item] = nx.DiGraph()
    order.add_nodes_from(items)
    order.add_edges_from(needs)
    try:
        return list(nx.lexicographical_topological_sort(order, key=position.__getitem__))
    except nx.NetworkXUnfeasible:
        loop = [step[0] for step in nx.find_cycle(order)]
        raise ModelError(
            f"The initial values of {listing(item.role.name_of(item.name) for item in loop)} "
            "depend on each other. Give one a value of its own, such as a Param.",
            loop[0].location,
        ) from None
