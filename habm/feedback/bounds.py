"""The range that each quantity keeps to in any run.

A stock cannot pass a level at which its rate points back. Each range starts small, and is widened
until no flow and no reset can leave it.
"""

import functools
import math
import operator
from collections.abc import Mapping

import networkx as nx
import numpy as np
import sympy
from sympy.core.relational import Relational

from habm.feedback.equations import Equations, State
from habm.feedback.intervals import (
    EVERYTHING,
    NON_NEGATIVE,
    ONE,
    TRUTH,
    ZERO,
    Interval,
    point,
    spanning,
)
from habm.feedback.quantities import Between, Elsewhere, Fixed, Given, Rising, Same
from habm.formalism import terms
from habm.formalism.terms import Name, Path, Term

_PATIENCE = 12  # rounds of widening, after which whatever still grows is unbounded
_SEEN_THROUGH = 6  # definitions within each other, in which an assumption is followed up
_EXCESSES = {  # of the left side over the right, by how a comparison begins and whether it holds
    (">", True): NON_NEGATIVE, ("<", False): NON_NEGATIVE, ("<", True): -NON_NEGATIVE,
    (">", False): -NON_NEGATIVE, ("=", True): ZERO, ("!", False): ZERO,
}  # fmt: skip


class Bounds:
    def __init__(self, equations: Equations, seen: Mapping[Path, Interval]) -> None:
        """``seen`` has the ranges that were found in a run, which replace those of any run."""
        self.equations = equations
        self.limits = {**equations.limits, **seen}
        self.known = {path: self.limit(path) & ZERO for path in equations.states} | dict(seen)
        self.anywhere = Situation(self, {})
        self.noise = EVERYTHING
        order = _in_order_of_reading(equations.definitions)
        states = {path: state for path, state in equations.states.items() if path not in seen}
        for rounds in range(1 + _PATIENCE + 2 * len(states)):
            self._define(order)
            before = dict(self.known)
            for path, state in states.items():
                self._widen(path, state, rounds)
            if rounds and self.known == before:
                break
        self.noise = ZERO  # it has no direction, so an influence is what it does on average
        self._define(order)

    def limit(self, path: Path) -> Interval:
        return self.limits.get(path, EVERYTHING)

    def _define(self, order: list[Path]) -> None:
        for path in order:  # of those that read each other, the first may be anything
            self.known.pop(path, None)
        self.anywhere = Situation(self, {})
        for path in order:
            self.known[path] = self.limit(path) & self.anywhere(self.equations.definitions[path])

    def _widen(self, path: Path, state: State, rounds: int) -> None:
        old = self.known[path]
        values = [Situation(self, {})(value) for value in state.values]
        if not rounds:  # initial values may read each other, so this is only a first guess
            self.known[path] = self.limit(path) & values[0]
            return
        levels = {-math.inf, math.inf}
        if rounds <= _PATIENCE:
            levels |= {0, 1, *values[0].ends, *self._numbers_in(state.rate)}
        needed = functools.reduce(operator.or_, values, old)

        def holds(level: float, outward: int) -> bool:
            if math.isinf(level):
                return True
            rate = Situation(self, {path: point(level)})(state.rate)
            return (rate.high if outward > 0 else -rate.low) <= 0

        lower = sorted((x for x in {old.low, *levels} if x <= needed.low), reverse=True)
        higher = sorted(x for x in {old.high, *levels} if x >= needed.high)
        low = next(x for x in lower if x <= self.limit(path).low or holds(x, -1))
        high = next(x for x in higher if x >= self.limit(path).high or holds(x, 1))
        self.known[path] = self.limit(path) & Interval(low, high)

    def _numbers_in(self, rate: Term) -> set[float]:
        """The params of a stock's flows. One of them may be its capacity."""
        flows = (self.equations.definitions.get(path) for path in names_in(rate))
        read = {path for flow in flows if flow is not None for path in names_in(flow)}
        values = (self.known[path] for path in read & self.equations.constants)
        return {value.low for value in values if value.is_point}


def names_in(term: Term) -> list[Path]:
    return [part.value for part in terms.walk(term) if isinstance(part, Name)]


def _in_order_of_reading(definitions: Mapping[Path, Term]) -> list[Path]:
    graph: nx.DiGraph[Path] = nx.DiGraph()
    graph.add_nodes_from(definitions)
    graph.add_edges_from((path, read) for path, t in definitions.items() for read in names_in(t))
    return [path for path in nx.dfs_postorder_nodes(graph) if path in definitions]


class Situation:
    """Gives the range of a term, on some assumptions about the entity that it belongs to."""

    def __init__(self, bounds: Bounds, assumed: Mapping[Path, Interval]) -> None:
        self.bounds, self.assumed = bounds, assumed
        self._ranges: dict[int, tuple[Term, Interval]] = {}  # the term keeps its id from reuse
        self._depth = 0

    @property
    def elsewhere(self) -> "Situation":
        return self.bounds.anywhere if self.assumed else self

    def __call__(self, term: Term) -> Interval:
        if id(term) not in self._ranges:
            self._ranges[id(term)] = term, self._range(term)
        return self._ranges[id(term)][1]

    def given(self, condition: Term, holds: bool = True) -> "Situation":
        """With what a condition says of the names that it compares."""
        if isinstance(condition, sympy.Not):
            return self.given(condition.args[0], not holds)
        if isinstance(condition, terms.AllOf if holds else terms.AnyOf):
            return functools.reduce(lambda s, part: s.given(part, holds), condition.args, self)
        if not isinstance(condition, Relational):
            return self
        excess = _EXCESSES.get((condition.rel_op[0], holds))
        left, right = condition.args
        if excess is None:
            return self
        return self.within(left, self(right) + excess).within(right, self(left) - excess)

    def within(self, term: Term, allowed: Interval) -> "Situation":
        if not isinstance(term, Name) or self(term) & allowed == self(term):
            return self
        return Situation(self.bounds, {**self.assumed, term.value: self(term) & allowed})

    def _named(self, path: Path) -> Interval:
        if path in self.assumed:
            return self.assumed[path]
        general = self.bounds.known.get(path, self.bounds.limit(path))
        definition = self.bounds.equations.definitions.get(path)
        is_own = definition is not None and not isinstance(definition, Elsewhere)
        if not (is_own and self.assumed and self._depth < _SEEN_THROUGH):
            return general
        self._depth += 1
        particular = self(definition)
        self._depth -= 1
        return self.bounds.limit(path) & particular

    def truth(self, condition: Term) -> Interval:
        value = self(condition)
        return ZERO if value == ZERO else ONE if value.low > 0 or value.high < 0 else TRUTH

    def arms(self, choice: Term) -> list[tuple["Situation", Term]]:
        """The sides of a `Where` that can be chosen, each in its own situation."""
        condition, then, otherwise = choice.args
        truth, arms = self.truth(condition), []
        for holds, arm, never in (True, then, ZERO), (False, otherwise, ONE):
            if truth != never:
                situation = self.given(condition, holds)
                situation._depth = self._depth
                arms.append((situation, arm))
        return arms

    def _range(self, term: Term) -> Interval:
        match term:
            case Name():
                return self._named(term.value)
            case Between():
                return term.value  # type: ignore[no-any-return]
            case terms.Noise():
                return self.bounds.noise
            case sympy.logic.boolalg.BooleanAtom():
                return ONE if term else ZERO
            case sympy.Number() if term is not sympy.nan:
                return point(float(term))
            case Rising() | Fixed():
                return self(term.args[0])
            case Elsewhere():
                return functools.reduce(operator.or_, map(self.elsewhere, term.args))
            case Given():
                return self.given(term.args[0])(term.args[1])
            case terms.Where():
                return functools.reduce(operator.or_, (s(arm) for s, arm in self.arms(term)))
            case terms.Lookup():
                return _looked_up(self(term.args[0]), *term.args[1].value)
            case sympy.Not():
                return ONE - self.truth(term.args[0])
            case terms.AllOf() | terms.AnyOf():
                return _applied(term, [self.truth(part) for part in term.args])
        return _applied(term, [self(part) for part in term.args])


def _applied(term: Term, parts: list[Interval]) -> Interval:
    match term:
        case Same():
            return functools.reduce(operator.and_, parts)
        case sympy.Add():
            return functools.reduce(operator.add, parts)
        case sympy.Mul() if len(parts) == 2 and term.args[0] == term.args[1]:
            return parts[0].power(point(2))
        case sympy.Mul():
            return functools.reduce(operator.mul, parts)
        case sympy.Pow():
            return parts[0].power(parts[1])
        case terms.Minimum() | terms.AllOf():
            return Interval(min(p.low for p in parts), min(p.high for p in parts))
        case terms.Maximum() | terms.AnyOf():
            return Interval(max(p.low for p in parts), max(p.high for p in parts))
        case Relational():
            return _compared(term.rel_op, parts[0] - parts[1])
        case sympy.exp():
            return parts[0].exp()
        case sympy.log():
            return parts[0].log()
        case sympy.tanh():
            return parts[0].through(math.tanh)
        case sympy.atan():
            return parts[0].through(math.atan)
        case sympy.asin() | sympy.acos():
            angle = math.asin if isinstance(term, sympy.asin) else math.acos
            return (Interval(-1, 1) & parts[0]).through(angle)
        case sympy.Abs():
            return abs(parts[0])
        case sympy.floor() | sympy.ceiling():
            rounded = math.floor if isinstance(term, sympy.floor) else math.ceil
            return parts[0].through(rounded)
        case sympy.Mod():
            return parts[1] | ZERO
        case sympy.sin() | sympy.cos():
            return Interval(-1, 1)
    return EVERYTHING


def _compared(relation: str, excess: Interval) -> Interval:
    holds = {
        "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
        "==": operator.eq, "!=": operator.ne,
    }[relation]  # fmt: skip
    return spanning(float(holds(x, 0)) for x in (*excess.ends, (excess & ZERO).low))


def _looked_up(x: Interval, xs: tuple[float, ...], ys: tuple[float, ...]) -> Interval:
    inside = [y for at, y in zip(xs, ys, strict=True) if x.low <= at <= x.high]
    return spanning([*inside, *(float(np.interp(end, xs, ys)) for end in x.ends)])
