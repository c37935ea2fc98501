"""Gives each island its shape: a system for each mode, and its ties to the rest of the model."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from habm.formalism import specification as spec
from habm.formalism.clocks import METHODS
from habm.formalism.terms import Term
from habm.kernel import codes
from habm.kernel import program as kernel
from habm.kernel.native import NULL
from habm.lowering.facts import Facts
from habm.lowering.islands import Island, Motion
from habm.lowering.kinks import expander
from habm.lowering.layout import Label, Role, Scope
from habm.lowering.mixing import Mixer, stocks_read
from habm.lowering.nodes import Node, Stock, cells_read, walk
from habm.lowering.readers import Readers
from habm.lowering.systems import IslandCells, SystemWriter
from habm.lowering.tapes import Tapes

Source = tuple[Scope, int] | kernel.Shape  # a cell, or an island upstream

_INTERPOLANT_DEGREES = {codes.EULER: 1, codes.RK4: 3}
_AS_HIGH_AS_ITS_ARGUMENTS = (
    codes.ADD,
    codes.SUBTRACT,
    codes.NEGATE,
    codes.GAP,
    codes.SELECT,
    codes.SCAN,
)


def _is_of_one_flow(role: Role, noise: Term) -> bool:
    holders = [
        e for e in role.kind.elements.values() if any(t.has(noise) for t in spec.terms_of(e))
    ]
    return len(holders) == 1 and isinstance(holders[0], spec.Flow)


class Shapes:
    def __init__(
        self, facts: Facts, tapes: Tapes, mixer: Mixer, readers: Readers, skips_series: bool
    ) -> None:
        self.facts, self.tapes, self.mixer, self.readers = facts, tapes, mixer, readers
        self.layout, self.graph = facts.layout, facts.graph
        self.skips_series = skips_series  # where flows are constant over a step
        self.expand = expander(self.graph)
        self.rates: dict[Stock, Node] = {}
        self.island_of: dict[kernel.Shape, Island] = {}
        self.signal_degrees: dict[Node, float] = {}

    def write(self, islands: list[Island]) -> None:
        for island in islands:
            self.declare(island)
        for island in islands:
            self.fill(island)

    def declare(self, island: Island) -> None:
        shape, scope, first = island.shape, island.scope, next(iter(island.motions))
        self.island_of[shape] = island
        shape.scope, shape.slot, shape.readers = scope.record, len(scope.record.shapes), []
        shape.part = first.record.part if first.scope is scope else 0
        scope.record.shapes.append(shape)
        shape.method, shape.step = METHODS.index(island.clock.method), island.clock.step or 0.0
        whole = self.for_degrees(island, self.whole(island))
        self.rates |= whole.rates
        self.tapes.shapes |= dict.fromkeys(whole.rates, shape)
        for trigger in whole.watches:
            trigger.shape = shape
        names = ", ".join(stock_label.name for stock_label in self.labels_of(whole)[:5])
        shape.label = len(self.layout.labels)
        self.layout.labels.append(Label(names or first.name, "flows", first.kind.location))
        if any(role.noises for role in island.motions):
            shape.noise_cell = scope.allocate(0.0, 0.0, 0.0)
        if shape.method < codes.EULER and any(
            n.code == codes.CALL and n.smooth for n in walk(*whole.nodes())
        ):
            shape.method = codes.RADAU

    def labels_of(self, motion: Motion) -> list[Label]:
        return [self.layout.labels[stock.label] for stock in motion.rates if stock.label >= 0]

    def whole(self, island: Island, change: Callable[[Node], Node] = lambda node: node) -> Motion:
        whole = Motion()
        for motion in island.motions.values():
            whole.rates |= {stock: change(rate) for stock, rate in motion.rates.items()}
            watched = {trigger: change(c) for trigger, c in motion.watches.items()}
            # One that outlasts modes is kept where it is false, since it may have to be called off.
            whole.watches |= {
                t: c for t, c in watched.items() if c is not self.graph.zero or t.always
            }
        return whole

    def for_series(self, motion: Motion) -> Motion:
        rates = {stock: self.expand(rate) for stock, rate in motion.rates.items()}
        return Motion(rates, {trigger: self.expand(c) for trigger, c in motion.watches.items()})

    def for_degrees(self, island: Island, motion: Motion) -> Motion:
        """On fixed steps, a level's curve has the degree of the method, whatever its flows are."""
        is_fixed = island.shape.method >= codes.EULER
        return self.for_series(self.without_flows(island, motion) if is_fixed else motion)

    def without_flows(self, island: Island, motion: Motion) -> Motion:
        levels = (stock for stock in motion.rates if island.kind_of(stock) == codes.LEVEL)
        return Motion(motion.rates | dict.fromkeys(levels, self.graph.zero), motion.watches)

    def fill(self, island: Island) -> None:
        graph, shape = self.graph, island.shape
        role = next(iter(island.motions))
        mode = graph.load(role.scope, role.record.mode_cell)
        is_lone = len(island.motions) == 1 and role.scope is island.scope and len(role.modes) > 1
        motions = [self.whole(island)]
        if is_lone:
            numbers = [graph.constant(number) for number in role.modes.values()]
            motions = [self.whole(island, graph.substituter(mode, number)) for number in numbers]
        cells = IslandCells(self.layout, self.tapes, self.mixer, island)
        scopes = {t: r.scope for r, motion in island.motions.items() for t in motion.watches}
        shape.systems = [self.system(cells, motion, scopes) for motion in motions]
        self.subscribe(island, motions)
        shape.is_eager = any(system.is_eager for system in shape.systems)
        if is_lone:
            levels = [self.flows(island, motion) for motion in motions]
            effect = (
                codes.NEW_CONSTANTS
                if all(rates == levels[0] for rates in levels)
                else codes.ALL_NEW
            )
            self.readers.add(
                mode.data, role.scope, codes.ISLAND_READER, island.scope, shape=shape, effect=effect
            )

    def flows(self, island: Island, motion: Motion) -> list[Node]:
        """Those that the island's method follows, so that a change to them ends its span."""
        return [
            rate for stock, rate in motion.rates.items() if island.kind_of(stock) == codes.LEVEL
        ]

    def system(self, cells: IslandCells, motion: Motion, scopes: dict[Any, Scope]) -> kernel.System:
        island, zero = cells.island, self.graph.zero
        kinds = {stock: island.kind_of(stock) for stock in motion.rates}
        levels = {s: rate if kinds[s] == codes.LEVEL else zero for s, rate in motion.rates.items()}
        has_delays = codes.PLAYED in kinds.values()
        is_still = all(rate is zero for rate in motion.rates.values())
        needs_no_series = not motion.watches and codes.INTEGRAL not in kinds.values()
        are_constant = island.shape.method == codes.EULER or (
            island.shape.method <= codes.TAYLOR
            and needs_no_series
            and not any(rate.moves for rate in levels.values())
        )
        is_lone = all(stock.role.scope is island.scope for stock in motion.rates)
        has_slopes = are_constant and is_lone and self.skips_series
        followed = self.for_series(self.without_flows(island, motion) if has_slopes else motion)
        writer = SystemWriter(cells, followed, scopes)
        system = writer.system
        self.add_memories(writer, motion)
        system.is_idle = is_still and not (motion.watches or has_delays or system.helds)
        system.degree = self.system_degree(island, self.for_degrees(island, motion))
        if has_slopes and not system.is_idle:
            system.slopes, system.is_steady = self.tapes.of(*levels.values()), needs_no_series
        return system

    def add_memories(self, writer: SystemWriter, motion: Motion) -> None:
        system, facts = writer.system, self.facts
        states = {
            stock: writer.states[self.graph.node(codes.STOCK, data=stock)] for stock in motion.rates
        }
        system.helds = [
            kernel.Held(states[s], self.tapes.of(facts.held[s])) for s in states if s in facts.held
        ]
        system.delays = []
        for role in writer.island.motions:
            read = set(stocks_read(*motion.nodes())) if role.noises else ()
            for term, noise in role.noises.items():
                stock = facts.memories[role, term]
                if stock in read or not _is_of_one_flow(role, term):  # else that flow is off
                    scale = role.clock.scale**-0.5
                    system.helds.append(kernel.Held(states[stock], NULL, noise.seed, scale))
            for term, cells in role.delays.items():
                played = facts.memories[role, term]
                states[facts.taps[played]].is_tap = True
                degree = (
                    _INTERPOLANT_DEGREES.get(METHODS.index(role.clock.method), self.layout.order)
                    - 1
                )
                delay = kernel.Delay(
                    states[played], cells.tap, cells.own, cells.slot, degree, role.clock.is_fixed
                )
                system.delays.append(delay)
                system.is_linear = False

    def subscribe(self, island: Island, motions: list[Motion]) -> None:
        """Have the island touched by each cell and island that it reads, in the modes that do."""
        shape = island.shape
        effects: dict[Source, int] = defaultdict(int)
        modes: dict[Source, list[int]] = defaultdict(lambda: [0] * len(motions))
        within: dict[tuple[Scope, int], Scope] = {}
        for number, motion in enumerate(motions):
            flows = self.flows(island, motion)
            followed = set(flows)
            others = [node for node in motion.nodes() if node not in followed]
            for nodes, effect in (flows, codes.NEW_FLOWS), (others, 0):
                for cell, scope in cells_read(*nodes).items():
                    within[cell] = scope.shared_with(within.get(cell, scope))
                    effects[cell] |= effect | codes.NEW_CONSTANTS
                    modes[cell][number] = 1
                for stock in stocks_read(*nodes):
                    if (other := self.tapes.shapes[stock]) is not shape:
                        effects[other] |= effect
                        modes[other][number] = 1
        for stock in motions[0].rates:
            effects[stock.role.scope, stock.cell] = codes.NEW_FLOWS * (
                island.kind_of(stock) == codes.LEVEL
            )
        for layer in shape.systems[0].layers[1:]:  # a member that comes or goes changes the lanes
            effects[self.layout.scopes[layer.scope.outer.number], layer.scope.census] = (
                codes.ALL_NEW
            )
        shape.upstream = [source for source in effects if isinstance(source, kernel.Shape)]
        for source, effect in effects.items():
            mask = modes[source] if 0 < sum(modes[source]) < len(motions) else []
            who: dict[str, Any] = {"shape": shape, "effect": effect, "modes": mask}
            if isinstance(source, kernel.Shape):
                source.readers.append(
                    kernel.Reader(codes.ISLAND_READER, shape.scope, source.scope, **who)
                )
            else:
                self.readers.add(
                    source, within.get(source, source[0]), codes.ISLAND_READER, island.scope, **who
                )

    def system_degree(self, island: Island, motion: Motion) -> int:
        """The highest degree in time of any series, if all are polynomials that fit; else -1."""
        if island.shape.method == codes.RADAU:
            return -1
        known: dict[Node, float] = {}
        nodes = [self.graph.node(codes.STOCK, data=stock) for stock in motion.rates]
        nodes += walk(*motion.nodes())
        highest = max([self.degree(node, motion.rates, known) for node in nodes], default=0)
        return int(highest) if highest <= self.layout.order else -1

    def degree(self, node: Node, rates: dict[Stock, Node], known: dict[Node, float]) -> float:
        if not node.smooth or node.code == codes.NOW:
            return node.smooth
        if node in known:
            return known[node]
        known[node] = math.inf  # which stands if it depends on itself
        if node.code == codes.STOCK:
            known[node] = self.stock_degree(node, rates, known)
            return known[node]
        degrees = [self.degree(arg, rates, known) for arg in node.args]
        is_own_blend = node.code == codes.BLEND and rates is not self.rates  # a signal may slide
        if node.code == codes.MULTIPLY:
            known[node] = sum(degrees)
        elif node.code in _AS_HIGH_AS_ITS_ARGUMENTS or is_own_blend:
            known[node] = max(degrees)
        elif node.code == codes.DIVIDE and not degrees[1]:
            known[node] = degrees[0]
        return known[node]

    def stock_degree(self, node: Node, rates: dict[Stock, Node], known: dict[Node, float]) -> float:
        stock: Stock = node.data
        method = self.tapes.shapes[stock].method
        if stock not in rates:
            return self.degree(node, self.rates, self.signal_degrees)
        if stock.kind == codes.PLAYED:
            return _INTERPOLANT_DEGREES[method] - 1 if stock.role.clock.is_fixed else math.inf
        if (
            method >= codes.RADAU
            and self.island_of[self.tapes.shapes[stock]].kind_of(stock) == codes.LEVEL
        ):
            return _INTERPOLANT_DEGREES.get(method, math.inf)
        return 0 if rates[stock] is self.graph.zero else 1 + self.degree(rates[stock], rates, known)
