"""Between what values a term stays, by interval arithmetic."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce

import numpy as np
import sympy

from habm.feedback.intervals import EVERYTHING, NON_NEGATIVE, ONE, TRUTH, ZERO, Interval, spanning
from habm.formalism import terms
from habm.formalism.terms import Term
from habm.transform.definitions import Definitions

_MONOTONE: dict[type, Callable[[float], float]] = {
    sympy.tanh: math.tanh, sympy.atan: math.atan, sympy.floor: np.floor, sympy.ceiling: np.ceil,
}  # fmt: skip
_SIGNED_DRAWS = ("normal", "laplace", "logistic", "gumbel", "standard_t")
_DRAWS_BETWEEN = ("uniform", "integers", "triangular", "choice")


def sign_of(span: Interval) -> int:
    """1 if it is never negative, -1 if never positive, and otherwise 0."""
    return 1 if span.low >= 0 else -1 if span.high <= 0 else 0


def _hull(values: Iterable[float]) -> Interval:
    listed = [float(value) for value in values]
    return EVERYTHING if any(map(math.isnan, listed)) else spanning(listed)


def _by_ends(choose: Callable[..., float], spans: list[Interval]) -> Interval:
    return Interval(choose(span.low for span in spans), choose(span.high for span in spans))


class Bounds:
    """Gives the interval of a term. ``known`` has those of some names.

    ``usual`` has the bounds with the params as they are. Given that, each param here stands for any
    value of the same sign.
    """

    def __init__(
        self, definitions: Definitions, known: Mapping[str, Interval], usual: Bounds | None = None
    ) -> None:
        self.definitions, self.known, self.usual = definitions, dict(known), usual

    def named(self, name: str) -> Interval:
        if name not in self.known:
            self.known[name] = EVERYTHING  # what a loop through a delay sees
            self.known[name] = self.defined(name)
        return self.known[name]

    def defined(self, name: str) -> Interval:
        definitions = self.definitions
        if name in definitions.formulas:
            return self(definitions.formulas[name])
        if self.usual:
            return (EVERYTHING, NON_NEGATIVE, -NON_NEGATIVE)[sign_of(self.usual.named(name))]
        if name in definitions.params:
            return self(definitions.params[name])
        variable = definitions.kind.variables.get(name)
        if variable and variable.kind == "input" and variable.range:
            return Interval(*variable.range)
        return TRUTH if name in definitions.kind.modes else EVERYTHING

    def __call__(self, term: Term) -> Interval:
        kind = type(term)
        if isinstance(term, sympy.Number | sympy.logic.boolalg.BooleanAtom):
            return _hull([float(term) if term.is_Number else bool(term)])
        if isinstance(term, terms.Name):
            return self.named(term.name)
        if term == terms.NOW:
            return Interval(self.definitions.kind.start or 0, math.inf)
        if isinstance(term, terms.Delayed):  # it goes on when its signal has stopped
            signal, _, first = term.args
            usual = self.usual or self
            return usual(signal) | usual(signal if first == terms.ABSENT else first)
        parts = [self(part) for part in term.args]
        if kind in _MONOTONE:
            return parts[0].through(_MONOTONE[kind])
        match term:
            case sympy.Add():
                return reduce(operator.add, parts)
            case sympy.Mul():
                return reduce(operator.mul, parts)
            case sympy.Pow():
                return parts[0].power(parts[1])
            case sympy.Abs():
                return abs(parts[0])
            case sympy.exp():
                return parts[0].exp()
            case sympy.log():
                return parts[0].log()
            case sympy.sin() | sympy.cos():
                return Interval(-1, 1)
            case sympy.Mod():
                return ZERO | parts[1]
            case terms.Minimum() | terms.Maximum():
                choose = min if kind is terms.Minimum else max
                return _by_ends(choose, parts)
            case terms.Where():
                test, then, otherwise = parts
                return then if test == ONE else otherwise if test == ZERO else then | otherwise
            case terms.Lookup():
                (xs, ys), x = term.args[1].value, parts[0]
                inner = [y for at, y in zip(xs, ys, strict=True) if x.low <= at <= x.high]
                return _hull([*np.interp(x.ends, xs, ys), *inner])
            case terms.Random():
                return self.drawn(term.args[0].value, parts[1:])
            case terms.Indicator():
                return parts[0]
        return self.truth(term, parts) if isinstance(term, terms.CONDITIONS) else EVERYTHING

    def drawn(self, distribution: str, parameters: list[Interval]) -> Interval:
        if distribution in _DRAWS_BETWEEN:
            ends = parameters[: len(parameters) // 2] if distribution == "choice" else parameters
            return reduce(operator.or_, ends)
        if distribution in ("chance", "beta"):
            return TRUTH
        return EVERYTHING if distribution in _SIGNED_DRAWS else NON_NEGATIVE

    def truth(self, condition: Term, parts: list[Interval]) -> Interval:
        match condition:
            case sympy.Not():
                return ONE - parts[0]
            case terms.AllOf() | terms.AnyOf():
                choose = min if isinstance(condition, terms.AllOf) else max
                return _by_ends(choose, parts)
            case sympy.Rel():
                gap = parts[0] - parts[1]
                telling = [*gap.ends, *[0] * (gap.low <= 0 <= gap.high)]
                return _hull(bool(type(condition)(int(np.sign(x)), 0)) for x in telling)
        return TRUTH
