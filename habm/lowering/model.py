"""Lowers a whole model, and keeps the result for other runs that differ only in their numbers."""

import functools
import math
from dataclasses import dataclass

import sympy
from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism.clocks import Clock
from habm.formalism.errors import ModelError
from habm.formalism.terms import Path, Term, Where
from habm.kernel import codes
from habm.kernel import program as kernel
from habm.lowering.aggregates import Aggregates
from habm.lowering.edges import EdgeWriter
from habm.lowering.facts import Facts
from habm.lowering.islands import Island, find_islands
from habm.lowering.layout import Layout, Role
from habm.lowering.links import add_rules
from habm.lowering.meanings import Meanings
from habm.lowering.mixing import Mixer
from habm.lowering.nodes import Graph, Node, large_graphs, walk
from habm.lowering.readers import Readers
from habm.lowering.routes import add_routes
from habm.lowering.setups import Setups
from habm.lowering.shapes import Shapes
from habm.lowering.stepping import hold_other_clocks
from habm.lowering.tapes import Tapes
from habm.lowering.triggers import Triggers

# Each can be left out, which gives the same run (or for "channels" the same distribution), slower.
SHORTCUTS = frozenset(
    {"tallies", "channels", "ladders", "lines", "short series", "steady flows", "deadlines"}
)


@dataclass(frozen=True)
class Recipe:
    """All that a program depends on."""

    kind: spec.Specification
    arguments: tuple[Path, ...]  # the values that are given as data
    values: tuple[tuple[Path, Term], ...]
    clock: Clock
    order: int
    stop: Term | None
    shortcuts: frozenset[str]


def lower(
    root: spec.Component, clock: Clock, rtol: float, stop: Term | None, shortcuts: frozenset[str]
) -> tuple["Lowered", list[float]]:
    """The lowered model, and the arguments that it is to be started with."""

    def is_data(path: Path, value: Term) -> bool:
        is_draw = getattr(root.kind.find(path), "kind", "") == "draw"
        return isinstance(value, sympy.Number) and not is_draw and not root.kind.population_of(path)

    data = {path: float(value) for path, value in root.values.items() if is_data(path, value)}
    values = tuple(item for item in root.values.items() if item[0] not in data)
    # Each order costs an interpreter little beside what a step does, so it pays to use many.
    order = min(max(math.ceil(-0.85 * math.log(rtol)), 8), 26)
    recipe = Recipe(root.kind, tuple(data), values, clock, order, stop, shortcuts)
    return _lower(recipe), list(data.values())


@functools.lru_cache(maxsize=16)
def _lower(recipe: Recipe) -> "Lowered":
    with large_graphs():
        return Lowered(recipe)


class Lowered:
    """A program, with the means to make further tapes for it."""

    def __init__(self, recipe: Recipe) -> None:
        kind = recipe.kind
        root = spec.Component(
            name=kind.name, location=kind.location, kind=kind, values=dict(recipe.values), size=None
        )
        self.layout, self.graph = Layout(root, recipe.order, recipe.clock), Graph()
        aggregates = Aggregates(self.graph, keeps_tallies="tallies" in recipe.shortcuts)
        self.facts = Facts(self.layout, self.graph, aggregates)
        self.tapes, self.readers = Tapes(self.graph), Readers()
        self.setups = Setups(self.facts, self.tapes)
        self.islands = self.lower_motion(recipe)
        self.lower_events()
        given = {
            (self.layout.root.at(path[:-1]), path[-1]): self.graph.node(codes.ARGUMENT, data=number)
            for number, path in enumerate(recipe.arguments)
        }
        self.program = self.complete(self.setups.steps(self.layout.root.scope, given))

    def lower_motion(self, recipe: Recipe) -> list[Island]:
        plain = self.meanings = Meanings(self.facts)
        rates = {stock: plain.rate(*place) for place, stock in self.facts.stocks.items()}
        for (role, term), stock in self.facts.memories.items():
            rates[stock] = self.graph.zero
            if stock in self.facts.taps:
                rates[self.facts.taps[stock]] = plain.of(term.args[0], role)
        mixer = Mixer(
            self.graph, {s: rate for s, rate in rates.items() if not s.role.clock.is_fixed}
        )

        def mix(role: Role, name: str) -> Node:
            node, variable = plain.named(role, name), role.kind.variables.get(name)
            is_truth = node.is_condition and variable and not isinstance(variable.value, Where)
            return node if is_truth else mixer.mix(node)

        if mixer.owners:
            self.meanings = Meanings(self.facts, mix=mix)
        self.triggers = Triggers(self.meanings, recipe.shortcuts)
        for stock, rate in rates.items():
            self.triggers.motion(stock.role).rates[stock] = (
                rate if stock.role.clock.is_fixed else mixer.mix(rate)
            )
        for role, motion in self.triggers.motions.items():
            if role.clock.is_fixed:
                hold_other_clocks(self.facts, role, motion)
        for role in self.layout.roles:
            self.triggers.add(role)
        if recipe.stop is not None:
            self.add_stop(recipe.stop)
        self.refuse_moving_peeks()
        islands = find_islands(self.triggers.motions, mixer)
        is_quick = "steady flows" in recipe.shortcuts
        Shapes(self.facts, self.tapes, mixer, self.readers, is_quick).write(islands)
        return islands

    def refuse_moving_peeks(self) -> None:
        """Which entities move together must be known beforehand, so no ref may decide it."""
        watched = [node for motion in self.triggers.motions.values() for node in motion.nodes()]
        watched += [
            node
            for _, trigger, nodes in self.triggers.discrete
            for node in (nodes if trigger.kind != codes.AFTER else ())
        ]
        for node in walk(*watched):
            if node.code == codes.PEEK and (node.moves or node.draws):
                raise ModelError(
                    f"A flow, guard or hazard reads '{node.data.attribute}' through a ref, but it "
                    "is drawn or changes continuously. Read it in a reset or a sampled coupling, "
                    "or let that entity watch it and send a message.",
                    node.data.attribute.location,
                )

    def add_stop(self, condition: Term) -> None:
        """An observer beside the root watches it, so that it sees the root's own end too."""
        root = self.layout.root
        mode = evolve(next(iter(root.kind.modes.values())), final=False)
        nothing = evolve(root.kind, elements={}, modes={mode.name: mode}, method=None, step=None)
        component = evolve(root.component, kind=nothing, values={})
        observer = self.layout.add_role(("stop=",), component, None, root.scope)
        label = self.layout.label(
            root, spec.Element(name="stop=", location=root.kind.location), "condition"
        )
        self.triggers.add_stop(observer, self.meanings.condition(condition, root), label)

    def lower_events(self) -> None:
        self.triggers.write_tapes(self.tapes, self.readers)
        for role in self.layout.roles:
            add_routes(self.meanings, self.tapes, role)
            add_rules(self.meanings, self.tapes, self.readers, role, self.triggers.orders[0])
            for variable in role.kind.variables_of("aux", "output") if not role.scope.outer else ():
                self.meanings.named(role, variable.name)  # so that sampling it finds its tallies
        for (role, taker), edge in self.triggers.edges.items():
            if isinstance(taker, spec.Edge):
                EdgeWriter(self.meanings, self.setups, role, taker, edge).write()
                continue
            hold, edge.looks_ahead = self.facts.holds[role, taker], bool(self.meanings.mix)
            later = self.tapes.of(self.meanings.source(role, taker))
            first = self.tapes.of(Meanings(self.facts, unstarted=hold.scope).first_sample(hold))
            edge.sample = kernel.Sample(edge.label, hold.scope.record, hold.cell, later)
            hold.scope.record.samples.append(
                kernel.Sample(edge.label, hold.scope.record, hold.cell, first)
            )
            for scope in self.layout.scopes:
                scope.record.has_samples |= scope.encloses(hold.scope)

    def complete(self, setup: list[kernel.Step]) -> kernel.Program:
        layout, aggregates = self.layout, self.facts.aggregates
        aggregates.keeps_tallies = False
        for (over, share), tally in aggregates.tallies.items():
            tally.tape = self.tapes.of(share)
            self.readers.watch([share], codes.TALLY_READER, over.scope, tally=tally)
        self.readers.install(layout)
        self.setups.watch_refs()
        ports = [port for role in layout.roles for port in role.ports.values()]
        systems = [system for island in self.islands for system in island.shape.systems]
        return kernel.Program(
            scopes=[scope.record for scope in layout.scopes],
            edges=list(self.triggers.edges.values()),
            ports=ports,
            setup=setup,
            last_choice=self.triggers.last_choice,
            orders=len(self.triggers.orders),
            depth=max(scope.depth for scope in layout.scopes),
            pools=len(layout.pools),
            most_fields=max((port.field_count for port in ports), default=0),
            most_modes=max(len(role.modes) for role in layout.roles),
            most_layers=max((len(system.layers) for system in systems), default=0),
            lines=self.triggers.lines,
            order=layout.order,
            shortens_series="short series" in self.triggers.shortcuts,
        )
