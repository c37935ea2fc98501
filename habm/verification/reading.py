"""Reads terms as polynomials and formulas, in some state of the model."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import sympy
from sympy.core.relational import Relational

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.conversions import conversions
from habm.formalism.floors import floored, gated
from habm.formalism.sorts import SORTS
from habm.formalism.terms import Term
from habm.verification import aggregates, contents
from habm.verification.logic import (
    FALSE,
    TRUE,
    Formula,
    Relation,
    above,
    all_of,
    any_of,
    at_least,
    compare,
    equal,
    within,
)  # fmt: skip
from habm.verification.places import Place, is_ref
from habm.verification.polynomials import (
    ONE,
    ZERO,
    Nature,
    Polynomial,
    Symbol,
    decimal,
    sources,
    total,
)  # fmt: skip
from habm.verification.roles import Role
from habm.verification.stepping import Elsewhere

if TYPE_CHECKING:
    from habm.verification.world import World

MOST_DEPTH = 3  # of other times and other members that are read from each other
_SMOOTH = (sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.tan, sympy.tanh, sympy.atan)
_RELATIONS: Mapping[str, tuple[Relation, int]] = {
    ">": (">", 1), ">=": (">=", 1), "<": (">", -1), "<=": (">=", -1), "==": ("==", 1),
    "!=": ("!=", 1),
}  # fmt: skip


class Reading:
    """A state in which some entities, its own, have known modes. Of the others less is known.

    ``known`` has the variables that are numbers in this state. With a ``copy`` it is a state at
    some other time or, if there is a ``base``, that of some member of ``population``.
    """

    draws: Nature = "free"

    def __init__(
        self,
        world: World,
        modes: Mapping[Role, str] | None = None,
        known: Mapping[tuple[Role, str], Polynomial] | None = None,
        is_before: bool = False,
    ) -> None:
        self.world, self.functions = world, world.functions
        self.modes, self.known, self.is_before = modes or {}, known or {}, is_before
        self.copy = self.depth = 0
        self.base: Reading | None = None
        self.population: Role | None = None
        self.cache: dict[Hashable, Polynomial] = {}

    def other(self, population: Role | None = None) -> Reading:
        """The state at another time, or the present one with another member at hand."""
        other = Reading(self.world)
        other.copy, other.depth = next(self.functions.numbers) + 1, self.depth + 1
        other.base, other.population = (self if population else None), population
        return other

    def reader_of(self, role: Role) -> Reading:
        if self.base and self.population and not self.population.contains(role):
            return self.base.reader_of(role)
        return self

    def anything(self) -> Polynomial:
        return self.functions.new("free", moves=True)

    def bit(self) -> Polynomial:
        return self.functions.new("free", lambda y: equal(y) | equal(y, 1), is_whole=True)

    # Names

    def state(self, role: Role, name: str) -> Polynomial:
        """A stock, a var, the mode, a queue's length, or 1 if a ref holds someone and else 0."""
        if name == "mode" and role in self.modes:
            return self.world.text(self.modes[role])
        if (role, name) in self.known:
            return self.known[role, name]
        return self.world.state(role, name, self.is_before, self.copy)

    def now(self) -> Polynomial:
        return self.base.now() if self.base else self.state(self.world.root, "time")

    def in_modes(self, role: Role, modes: Iterable[str] | None) -> Formula:
        if modes is None or set(modes) == set(role.kind.modes):
            return TRUE
        mode = self.reader_of(role).state(role, "mode")
        return any_of(equal(mode, self.world.text(name)) for name in modes)

    def running(self, role: Role) -> Formula:
        """Stopped neither by itself nor with a network around it."""
        return all_of(
            self.in_modes(holder, [name for name, m in holder.kind.modes.items() if not m.final])
            for holder in role.lineage
            if holder.can_stop and (holder in self.modes or not holder.component.is_population)
        )

    def named(self, role: Role, name: str) -> Polynomial:
        if (reader := self.reader_of(role)) is not self:
            return reader.named(role, name)
        element = role.kind.elements.get(name)
        if isinstance(element, spec.Variable) and element.kind == "draw":
            term, network = role.given(name) or (element.value, role)
            if any(birth.values for birth in (role.scope.births if role.is_member else ())):
                given = [path[-1] for birth in role.scope.births for path in birth.values or ()]
                if name in given:
                    return self.anything()
            return self.number(term, Place(network or self.world.root, member=role.scope))
        if (role, name) not in self.cache:
            self.cache[role, name] = self.element(role, element)
        return self.cache[role, name]

    def element(self, role: Role, element: spec.Element | None) -> Polynomial:
        if isinstance(element, spec.Mode):
            return self.choice(self.in_modes(role, [element.name]), ONE, ZERO)
        if isinstance(element, spec.Flow):
            active = self.running(role) & self.in_modes(role, element.during)
            if active is FALSE:
                return ZERO
            rate = self.moved(role, element.rate, element.source, element.target)
            return self.choice(active, rate, ZERO)
        if not isinstance(element, spec.Variable):
            return self.bit() if isinstance(element, spec.Component) else self.anything()
        match element.kind:
            case "aux" | "output":
                return self.number(element.value, Place(role))
            case "param":
                return self.world.initial(role, element.name, self.copy)
            case "input":
                return self.input(role, element)
            case "stock" | "var" | "ref" | "queue":
                return self.state(role, element.name)
        return self.anything()

    def moved(self, role: Role, rate: Term, source: str | None, target: str | None) -> Polynomial:
        """What a flow moves. A stock that stops at zero may cut it back."""
        ends = [sign for sign, end in ((1, source), (-1, target)) if floored(role.kind, end)]
        if not (ends and role.clock.is_fixed):
            return self.number(gated(role.kind, rate, source, target), Place(role))
        apart = copy.copy(self)  # it may read other flows as they are before they are cut back
        apart.cache = {}
        asked = apart.number(rate, Place(role))
        drains = any_of(above(asked * sign) for sign in ends)
        share = self.functions.new(
            "free", lambda y: within(y, ZERO, ONE) & (drains | equal(y, 1)), moves=True
        )
        return self.functions.product(asked, share)

    def delayed(self, term: Term, place: Place) -> Polynomial:
        """Its initial value, or one that the signal has at some time."""

        def define(y: Polynomial) -> Formula:
            if self.depth >= MOST_DEPTH or place.role.clock.is_fixed:  # steps are interpolated
                return TRUE
            values = (part for part in term.args[::2] if part != terms.ABSENT)
            return any_of(equal(y, self.other().number(value, place)) for value in values)

        return self.world.once(
            (term, place.role, place.member, self.copy),
            lambda: self.functions.new("free", define, moves=True, is_signal=True),
        )

    def input(self, role: Role, variable: spec.Variable) -> Polynomial:
        name, given = variable.name, role.given(variable.name)
        if given and given[1] is None and not isinstance(given[0], sympy.Number):
            is_drawn = any(isinstance(part, terms.Random) for part in terms.walk(given[0]))
            signal = self.number(given[0], Place(self.world.root, member=role.scope))
            value = self.world.initial(role, name, self.copy) if is_drawn else signal
        elif self.world.is_open(role, variable):
            return self.world.signal(role, variable, self.copy)
        else:
            value = self.world.initial(role, name, self.copy)
        if SORTS[variable] == "ref":
            return self.bit()
        for network, coupling in role.couplings(name):
            place = Place(network, member=role.scope)
            term = conversions(self.world.root.kind).source(network.path, coupling)
            if not coupling.sampled:
                source = self.number(term, place)
            elif self.depth < MOST_DEPTH:
                source = self.held(self.other().number(term, place))
            else:
                source = self.anything()
            value = self.choice(self.in_modes(network, coupling.during), source, value)
        return value

    def held(self, sample: Polynomial) -> Polynomial:
        if all(symbol.nature == "constant" and not symbol.copy for symbol in sample.symbols):
            return sample
        return self.functions.new("free", lambda y: equal(y, sample), is_whole=sample.is_whole)

    # Terms

    def number(self, term: Term, place: Place) -> Polynomial:
        if isinstance(term, terms.CONDITIONS):
            return self.choice(self.truth(term, place), ONE, ZERO)
        return self.compound(term, place) if term.args else self.leaf(term, place)

    def leaf(self, term: Term, place: Place) -> Polynomial:
        if isinstance(term, sympy.Number):
            return decimal(float(term))
        if isinstance(term, terms.Name):
            return self.named(place.role.at(term.value[:-1]), term.value[-1])
        if isinstance(term, terms.Text):
            return self.world.text(term.value)
        if isinstance(term, terms.Field) and term.value[-1] in (place.fields or ()):
            return (place.fields or {})[term.value[-1]]
        if term == terms.INDEX and (member := place.member or place.role.scope).is_member:
            return self.world.initial(member, "#index", self.reader_of(member).copy)
        if term == terms.NOW:
            return self.now() * place.role.pace
        if isinstance(term, terms.Noise):
            return self.cache.setdefault((term, place.role, place.member), self.anything())
        return ZERO if term == terms.NOBODY else self.anything()

    def compound(self, term: Term, place: Place) -> Polynomial:
        functions, kind, parts = self.functions, type(term), term.args
        if kind is terms.Where:
            test = self.truth(parts[0], place)
            then = ZERO if test is FALSE else self.number(parts[1], place)
            return self.choice(test, then, ZERO if test is TRUE else self.number(parts[2], place))
        if kind is terms.Aggregate:
            return aggregates.read(self, term, place)
        if kind is terms.Delayed:
            return self.delayed(term, place)
        if kind is terms.Lookup:
            return functions.lookup(self.number(parts[0], place), *parts[1].value)
        if kind is terms.Random:
            given = [self.number(part, place) for part in parts[1:]]
            is_plain = not any(part.symbols for part in given)
            return functions.draw(
                parts[0].value, given, self.draws, draw=term if is_plain else None, copy=self.copy
            )
        if kind is terms.Call:
            given = [self.number(part, place) for part in parts[1:]]
            return functions.derived(id(parts[0].value), given, lambda _: TRUE)
        if kind in (terms.Rest, terms.Plus, terms.Ahead, terms.Due, terms.Without):
            return contents.altered_queue(self, term, place)
        if kind is terms.First:
            return self.choice(above(self.number(parts[0], place)), ONE, self.bit())
        if kind in (terms.Indicator, terms.Length):
            return self.number(parts[0], place)
        if kind in (sympy.Add, sympy.Mul, sympy.Pow, sympy.Mod, terms.Minimum, terms.Maximum):
            return self.arithmetic(kind, [self.number(part, place) for part in parts])
        if kind in (sympy.asin, sympy.acos):
            return self.number(terms.by_arctan(term), place)
        if kind not in (*_SMOOTH, sympy.Abs, sympy.floor, sympy.ceiling):
            return contents.read(self, term, place)
        x = self.number(parts[0], place)
        if kind in _SMOOTH:
            return functions.smooth(kind.__name__, x)
        if kind is sympy.Abs:
            return functions.greatest([x, -x])
        sign = 1 if kind is sympy.floor else -1
        return functions.floor(x * sign, self.moves(x)) * sign

    def arithmetic(self, kind: type, parts: list[Polynomial]) -> Polynomial:
        functions = self.functions
        if kind is sympy.Add:
            return functions.sum(parts)
        if kind is sympy.Mul:
            return reduce(functions.product, parts)
        if kind is sympy.Pow:
            return functions.power(*parts)
        if kind is sympy.Mod:
            return functions.modulo(parts[0], parts[1], any(map(self.moves, parts)))
        sign = 1 if kind is terms.Maximum else -1
        return functions.greatest([part * sign for part in parts]) * sign

    def ref(self, term: Term, place: Place) -> Polynomial:
        """1 if it holds someone, and 0 if not."""
        if isinstance(term, terms.Where):
            sides = [self.ref(side, place) for side in term.args[1:]]
            return self.choice(self.truth(term.args[0], place), *sides)
        element = place.role.kind.find(term.value) if isinstance(term, terms.Name) else None
        is_known = getattr(element, "kind", "") == "ref" or isinstance(term, terms.First)
        return self.number(term, place) if is_known or term == terms.NOBODY else self.bit()

    def choice(self, test: Formula, then: Polynomial, otherwise: Polynomial) -> Polynomial:
        moving = [comparison.gap for comparison in test.comparisons() if self.moves(comparison.gap)]
        return self.functions.choice(test, then, otherwise, moving)

    def truth(self, term: Term, place: Place) -> Formula:
        """Whether it is true at this very moment."""
        if term is sympy.true or term is sympy.false:
            return TRUE if term else FALSE
        if isinstance(term, terms.AllOf | terms.AnyOf):
            join = all_of if isinstance(term, terms.AllOf) else any_of
            return join(self.truth(part, place) for part in term.args)
        if isinstance(term, sympy.Not):
            return ~self.truth(term.args[0], place)
        if isinstance(term, terms.IsEmpty):
            return equal(self.ref(term.args[0], place))
        if isinstance(term, Relational) and not any(is_ref(part, place) for part in term.args):
            relation, sign = _RELATIONS[term.rel_op]
            left, right = (self.number(part, place) for part in term.args)
            return compare((left - right) * sign, relation)
        if isinstance(term, terms.CONDITIONS):
            return equal(self.bit())
        if isinstance(term, terms.Name):
            role, name = place.role.at(term.value[:-1]), term.value[-1]
            element = role.kind.elements.get(name)
            if isinstance(element, spec.Mode):
                return self.in_modes(role, [name])
            if isinstance(element, spec.Variable) and element.kind in ("aux", "output"):
                return self.reader_of(role).truth(element.value, Place(role))
        return ~equal(self.number(term, place))

    # Motion

    def is_own(self, symbol: Symbol) -> bool:
        is_here = symbol.nature == "state" and not symbol.copy and symbol.name != "#count"
        is_followed = symbol.role and symbol.name not in symbol.role.unfollowed_variables
        return bool(
            is_here and is_followed and (symbol.role in self.modes or symbol.name == "time")
        )

    def is_tame(self, symbol: Symbol) -> bool:
        """Whether it changes only by the flows and edges of its own entities."""
        return symbol.nature == "constant" or self.is_own(symbol)

    def rate_of(self, symbol: Symbol) -> Polynomial | None:
        """None if it is unknown."""
        if symbol.is_remainder:  # as now % 24. One that falls jumps just after it is 0.
            rate = self.derivative(symbol.arguments[0])
            if rate is not None and not rate.symbols and rate.offset >= 0:
                return rate
        if not self.is_own(symbol) or symbol.role is None:
            is_moving = symbol.moves or any(map(self.moves, symbol.arguments))
            return None if is_moving and symbol.nature != "constant" else ZERO
        role, name, key = symbol.role, symbol.name, ("rate", symbol.role, symbol.name)
        if not symbol.moves or name == "time":
            return ONE if symbol.moves else ZERO
        if (running := self.running(role)) is FALSE:
            return ZERO
        if key not in self.cache:
            if name not in role.kind.flows_of:  # the time left on a timer
                return self.choice(running, -ONE, ZERO) * role.pace
            own = role.kind.modes[self.modes[role]].rates.get(name, sympy.S.Zero)
            parts = [self.named(role, flow) * sign for flow, sign in role.kind.flows_of[name]]
            parts.append(self.choice(running, self.moved(role, own, None, name), ZERO))
            rate = total(parts) * role.pace
            if role.clock.is_fixed:
                step = self.steps[role]
                rate = step.value(rate) if role.clock.method == "euler" else step.mixed(rate)
            self.cache[key] = rate
        return self.cache[key]

    @cached_property
    def steps(self) -> Mapping[Role, Elsewhere]:
        return {role: Elsewhere(self, is_reached=True) for role in self.modes}

    def moves(self, polynomial: Polynomial) -> bool:
        """Whether it may change continuously. This looks at no rate, so rates can ask it."""
        return any(s.moves and not self.is_idle(s) for s in sources(polynomial))

    def is_idle(self, symbol: Symbol) -> bool:
        role, name = symbol.role, symbol.name
        if not (role and self.is_own(symbol) and name in role.kind.flows_of):
            return False
        mode, flows = self.modes[role], role.kind.flows
        during = (flows[flow].during for flow, _ in role.kind.flows_of[name])
        return name not in role.kind.modes[mode].rates and all(
            modes is not None and mode not in modes for modes in during
        )

    def derivative(self, polynomial: Polynomial) -> Polynomial | None:
        rates = {symbol: self.rate_of(symbol) for symbol in sorted(polynomial.symbols)}
        if any(rate is None for rate in rates.values()):
            return None
        return total(polynomial.slope(symbol) * rate for symbol, rate in rates.items() if rate)

    def drift(self, gap: Polynomial, way: int) -> Polynomial:
        """A number with the sign of the gap's change just after now or, for -1, just before."""
        moving = gap.part_with(lambda symbol: self.rate_of(symbol) != ZERO)
        if not moving.symbols:
            return ZERO
        scale = moving.leading
        moving *= 1 / scale
        if (first := self.derivative(moving)) == ZERO:
            return ZERO

        def agrees(y: Polynomial, rate: Polynomial) -> Formula:
            is_continuous = not any(s.surfaces or s.nature == "free" for s in sources(rate))
            rests = equal(y).implies(equal(rate)) if is_continuous else TRUE
            return above(y).implies(at_least(rate)) & above(-y).implies(at_least(-rate)) & rests

        def define(y: Polynomial) -> Formula:
            is_floored = len(moving.terms) == moving.degree() == 1 and _has_floor(*moving.symbols)
            return follows(y) & (equal(moving).implies(at_least(y)) if is_floored else TRUE)

        def follows(y: Polynomial) -> Formula:
            if first is None:
                return TRUE
            is_smooth = all(map(self.is_tame, first.symbols))
            second = self.derivative(first) if is_smooth else None
            bends = TRUE if second is None else equal(first).implies(agrees(y, second))
            return agrees(y, first * way) & bends

        key = "drift", moving, way
        if key not in self.cache:  # a signal's is the same before a transition and after
            is_shared = all(symbol.is_signal for symbol in moving.symbols)
            made = self.functions.derived(key, [], define) if is_shared else None
            self.cache[key] = made or self.functions.new("free", define, arguments=(moving,))
        return self.cache[key] * scale

    def just(self, formula: Formula, way: int = 1) -> Formula:
        """Whether it is true throughout a stretch just after now or, for -1, just before."""

        def moved(comparison: Formula) -> Formula:
            gap = comparison.gap
            if (drift := self.drift(gap, way)) == ZERO:
                return comparison
            return (~equal(gap) & comparison) | (equal(gap) & compare(drift, comparison.relation))

        return formula.replace(moved)

    def holds(self, formula: Formula) -> Formula:
        return formula | self.just(formula)


def _has_floor(symbol: Symbol) -> bool:
    role = symbol.role
    return bool(symbol.nature == "state" and role and role.is_never_negative(symbol.name))
