"""Guesses at what is worth bounding, and by what. A wrong guess costs time but never truth."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction

from sympy.core.relational import Relational

from habm.formalism import terms
from habm.formalism.terms import Term
from habm.verification.locations import Location
from habm.verification.places import Place, is_ref
from habm.verification.polynomials import (
    ZERO,
    Monomial,
    Polynomial,
    Symbol,
    decimal,
    single,
    sources,
    total,
    unchanged,
)  # fmt: skip
from habm.verification.reading import Reading
from habm.verification.roles import Role
from habm.verification.steps import Machine

MOST_TEMPLATES = 40  # in one location
MOST_LEVELS = 12  # of one template, beyond those that the location itself mentions
MOST_FOR_SQUARES = 12  # symbols among whose products conserved quantities are sought
LITTLE = Fraction(1, 1000)
FEW_MODES = 8  # up to here, each mode gets the guesses of all

Levels = dict[Polynomial, set[Fraction]]  # for each template, the numbers to try as its bounds


class Templates:
    def __init__(self, machine: Machine, goals: list[Term]) -> None:
        self.machine, self.world, self.goals = machine, machine.world, goals
        self.by_state: dict[object, Levels] = {}
        self.conserved: list[Polynomial] = []
        self.first = {
            _symbol(self.world.state(*key)): self.world.initial(*key) for key in machine.variables
        }
        self.numbers = {
            Fraction(repr(float(part)))
            for goal in goals
            for part in terms.walk(goal)
            if part.is_Number and abs(float(part)) < 1e240
        }
        # It has no flags, so that a comparison of theirs is seen in every location.
        self.anywhere = Reading(self.world, {r: next(iter(r.kind.modes)) for r in machine.roles})
        self.everywhere: Levels = defaultdict(set)
        for role in machine.roles:
            for _, term in role.conditions:
                self.mine(self.everywhere, self.anywhere, self.gaps(term, role, self.anywhere))
        self.mine(self.everywhere, self.anywhere, map(self.since_start, self.kept_by_edges()))

    def at(self, location: Location) -> Levels:
        timers = self.machine.running_timers(location)
        key = location.modes, location.flags, tuple(timers)
        if key not in self.by_state:
            clocks = [self.world.state(r, name) * (1 / r.pace) for (r, _), name in timers.items()]
            self.by_state[key] = self.guess(self.machine.reading(location), clocks)
        return self.by_state[key]

    def guess(self, reading: Reading, clocks: list[Polynomial]) -> Levels:
        levels: Levels = defaultdict(set)
        root, variables = self.world.root, [single(symbol) for symbol in self.first]
        self.mine(
            levels, reading, (g for goal in self.goals for g in self.gaps(goal, root, reading))
        )
        self.mine(levels, reading, clocks + variables)
        for role, name in self.machine.variables:
            ends = map(decimal, role.kind.variables[name].range or ())
            self.mine(levels, reading, (reading.state(role, name) - end for end in ends))
        for role, mode in reading.modes.items():
            self.mine(levels, reading, self.gaps_near(role, mode, reading))
        self.mine(levels, reading, map(self.since_start, variables))
        rates = [reading.derivative(variable) for variable in variables]
        self.mine(levels, reading, (rate for rate in rates if rate))  # where motion ends
        is_small = all(len(role.kind.modes) <= FEW_MODES for role in reading.modes)
        flags = {_symbol(self.world.state(*flag)) for flag in reading.known}
        for template, numbers in self.everywhere.items():
            if (template in levels or is_small) and not template.symbols & flags:
                ordered = sorted(numbers)
                levels[template].update(ordered[:: max(1, len(ordered) - 1)])
                levels[template].update(ordered if len(ordered) <= MOST_LEVELS else ())
        for template in levels:
            levels[template].update(self.numbers)
        self.add_clocked(levels, reading, clocks)
        conserved = self.kept_by_flows(reading, any(map(_reads_time, levels)))
        self.conserved += [quantity for quantity in conserved if quantity not in self.conserved]
        if not self.machine.is_small:  # squares are costly, and seldom last through so many edges
            conserved = [quantity for quantity in conserved if self.goals or quantity.degree() < 2]
        for quantity in conserved + self.conserved[: FEW_MODES * self.machine.is_small]:
            self.mine(levels, reading, [quantity, self.since_start(quantity)])
            self.inherit(levels, quantity)
        return dict(itertools.islice(levels.items(), MOST_TEMPLATES))

    def gaps(self, term: Term, role: Role, reading: Reading) -> Iterator[Polynomial]:
        """The differences of what a term compares, and the arguments that its functions mind."""
        for part in terms.walk(term):
            if isinstance(part, Relational) and not is_ref(part.args[0], Place(role)):
                left, right = (reading.number(side, Place(role)) for side in part.args)
                yield left - right
            elif isinstance(part, terms.Name) and len(part.value) > 1:
                yield reading.number(part, Place(role))
            elif part.is_Pow or type(part).__name__ == "log":
                yield (base := reading.number(part.args[0], Place(role)))
                if part.is_Pow and part.args[1].is_negative and len(base.terms) > 1:
                    yield base - LITTLE  # a total that is fed keeps away from 0
            elif isinstance(part, terms.Minimum | terms.Maximum):
                yield reading.number(part.args[0], Place(role)) - reading.number(
                    part.args[1], Place(role)
                )

    def gaps_near(self, role: Role, mode: str, reading: Reading) -> Iterator[Polynomial]:
        """Those of a mode, and of the edges into it and out of it."""
        kind, place = role.kind, Place(role)
        edges = [e for e in kind.edges.values() if e.source in (None, mode) or mode in e.targets]
        near = {None, mode, *(target for edge in edges for target in edge.targets)}
        if len(kind.modes) <= FEW_MODES:
            near.update(kind.modes)
        for where, term in role.conditions:
            if where in (None, mode):
                yield from self.gaps(term, role, reading)
        for name in (name for name in kind.modes if name in near):
            yield from self.gaps(kind.modes[name].invariant, role, reading)
        for edge in edges:
            for event in edge.events:
                for argument in event.arguments[:MOST_LEVELS]:
                    yield from self.gaps(argument, role, reading)
                    value = reading.number(argument, place)
                    if (role, event) in self.machine.timers and edge.source in (None, mode):
                        yield reading.state(role, self.machine.timers[role, event]) - value
                    if event.kind in ("after", "rate", "every"):
                        yield value
                    elif event.kind == "at":
                        yield reading.now() * role.pace - value
            for name, value in edge.reset.items():
                yield reading.state(role, name) - reading.number(value, place)
                yield reading.number(value, place)

    def mine(self, levels: Levels, reading: Reading, gaps: Iterable[Polynomial]) -> None:
        for gap in gaps:
            for case in itertools.islice(_cases(gap), MOST_LEVELS):
                is_tame = all(map(reading.is_tame, case.symbols))
                if is_tame and any(map(reading.is_own, case.symbols)) and not case.is_infinite:
                    case *= 1 / case.part_with(reading.is_own).leading
                    levels[case - case.offset].update((-case.offset, Fraction(0)))

    def since_start(self, quantity: Polynomial) -> Polynomial:
        time = {_symbol(self.world.state(self.world.root, "time")): self.world.start}
        return quantity - quantity.substitute(self.first | time)

    def add_clocked(self, levels: Levels, reading: Reading, clocks: list[Polynomial]) -> None:
        """What changes at a steady rate has, all along, the same value due when a timer rings."""
        for template, numbers in list(levels.items()):
            rate = reading.derivative(template)
            if rate is None or rate == ZERO or not all(map(reading.is_tame, rate.symbols)):
                continue
            if _reads_time(template) and not (self.machine.recalls_edges or self.goals):
                continue  # the date at which a timer rings is costly to bound, and seldom matters
            for clock in clocks if reading.derivative(rate) == ZERO else ():
                due = template + rate * clock
                if due.symbols and not (template.symbols & clock.symbols):
                    scale = 1 / due.part_with(reading.is_own).leading
                    levels[due * scale].update(number * scale for number in numbers)

    def inherit(self, levels: Levels, quantity: Polynomial) -> None:
        """A conserved quantity is bounded by what its parts are."""
        own = quantity.part_with(self.anywhere.is_own)
        if own.symbols and (template := quantity * (1 / own.leading)) in levels:
            for monomial, factor in template.terms.items():
                levels[template].update(n * factor for n in list(levels.get(single(*monomial), ())))

    def kept_by_flows(self, reading: Reading, uses_time: bool) -> list[Polynomial]:
        """Conserved polynomials of degree 1 and 2, and those that would be but for damping."""
        symbols = [*self.first, *([_symbol(reading.now())] if uses_time else [])]
        rates = {s: rate for s in symbols if (rate := reading.rate_of(s)) and rate != ZERO}
        undamped = {s: rate - rate.part_with(s.__eq__) for s, rate in rates.items()}
        found = _conserved(rates, reading)
        if undamped != rates and ZERO not in undamped.values():
            found += [q for q in _conserved(undamped, reading) if q.degree(rates.__contains__) > 1]
        return found

    def kept_by_edges(self) -> list[Polynomial]:
        """Sums of discrete variables that no edge changes."""
        resets = [
            {
                _symbol(self.world.state(role, name)): self.anywhere.number(value, Place(role))
                for name, value in edge.reset.items()
            }
            for role in self.machine.roles
            for edge in role.kind.edges.values()
            if len(edge.reset) > 1
        ]
        changed = sorted({symbol for reset in resets for symbol in reset if symbol in self.first})
        return unchanged(
            [(symbol,) for symbol in changed],
            lambda quantity: [quantity.substitute(reset) - quantity for reset in resets],
        )


def _conserved(rates: dict[Symbol, Polynomial], reading: Reading) -> list[Polynomial]:
    """Their factors are numbers, or the products of params that the rates have."""
    parts = (monomial for rate in rates.values() for monomial in rate.terms)
    factors = {tuple(s for s in part if reading.is_tame(s) and s not in rates) for part in parts}
    monomials: list[Monomial] = [(symbol,) for symbol in rates]
    if len(rates) + len(factors) <= MOST_FOR_SQUARES:
        is_steady = all(not rate.symbols & rates.keys() for rate in rates.values())
        squares = itertools.combinations_with_replacement(() if is_steady else rates, 2)
        shapes, factors = [*monomials, *squares], factors | {()}
        monomials = [factor + shape for shape in shapes for factor in sorted(factors)]

    def change(quantity: Polynomial) -> list[Polynomial]:
        return [total(quantity.slope(s) * rates[s] for s in quantity.symbols & rates.keys())]

    found: list[Polynomial] = []
    for quantity in unchanged(monomials, change):
        is_multiple = any(
            all(s in m for m in quantity.terms) for s in quantity.symbols - rates.keys()
        )
        found += [] if is_multiple else [quantity]
    return found


def _symbol(value: Polynomial) -> Symbol:
    return next(iter(value.symbols))


def _reads_time(template: Polynomial) -> bool:
    return any(symbol.name == "time" for symbol in sources(template))


def _cases(gap: Polynomial) -> Iterator[Polynomial]:
    """With each choice, such as that of `abs`, made in each way."""
    chooser = next((s for s in sorted(gap.symbols) if s.cases and s.nature != "constant"), None)
    if chooser is None:
        yield gap
        return
    for case in chooser.cases:
        yield from _cases(gap.substitute({chooser: case}))
