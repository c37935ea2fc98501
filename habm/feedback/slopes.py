"""The range of a term's partial derivative by each name in it. A jump counts as a steep slope."""

import functools
import itertools
import operator
from collections.abc import Iterable, Mapping

import sympy
from sympy.core.relational import Relational

from habm.feedback.algebra import ALGEBRAIC, Skeleton, cancelled
from habm.feedback.bounds import Situation
from habm.feedback.intervals import EVERYTHING, NON_NEGATIVE, ONE, ZERO, Interval, spanning
from habm.feedback.quantities import Elsewhere, Fixed, Given, Rising, Same, minus, plus
from habm.formalism import terms
from habm.formalism.terms import Name, Path, Term

Gradient = Mapping[Path, Interval]  # without those that are 0


class Slopes:
    def __init__(self, situation: Situation) -> None:
        self.at = situation
        self._found: dict[tuple[int, bool], tuple[Term, Gradient]] = {}

    def __call__(self, term: Term, is_inner: bool = False) -> Gradient:
        key = id(term), is_inner
        if key not in self._found:
            gradient = self._gradient(term)
            if isinstance(term, ALGEBRAIC) and not is_inner:
                gradient = self._sharpened(term, gradient)
            self._found[key] = term, {path: s for path, s in gradient.items() if s != ZERO}
        return self._found[key][1]

    def _in(self, situation: Situation) -> "Slopes":
        return self if situation is self.at else Slopes(situation)

    def _gradient(self, term: Term) -> Gradient:
        parts, at = term.args, self.at
        match term:
            case Name():
                return {} if term.value in at.bounds.equations.constants else {term.value: ONE}
            case Fixed():
                return {}
            case Same():
                return self(parts[0])
            case Given():
                return self._in(at.given(parts[0]))(parts[1])
            case Elsewhere():
                return _either([self._in(at.elsewhere)(part) for part in parts])
            case Rising():
                return _chained((self(part), NON_NEGATIVE) for part in parts)
            case terms.Where():
                smooth = _either([self._in(situation)(arm) for situation, arm in at.arms(term)])
                switching = self(parts[0])
                jump = self._jump(*parts) if switching else ZERO
                return _chained([(smooth, ONE), (switching, jump * NON_NEGATIVE)])
            case terms.Minimum() | terms.AllOf() | terms.Maximum() | terms.AnyOf():
                return self._extreme(term)
            case terms.Lookup():
                return _chained([(self(parts[0]), _steepness(at(parts[0]), *parts[1].value))])
        inner = [self(part, is_inner=isinstance(term, ALGEBRAIC)) for part in parts]
        return _chained(zip(inner, self._partials(term), strict=True)) if any(inner) else {}

    def _partials(self, term: Term) -> list[Interval]:
        """Of a function, by each of its arguments."""
        if isinstance(term, sympy.Add):
            return [ONE] * len(term.args)
        values = [self.at(part) for part in term.args]
        match term:
            case sympy.Mul():
                before = itertools.accumulate(values[:-1], operator.mul, initial=ONE)
                after = list(itertools.accumulate(values[:0:-1], operator.mul, initial=ONE))
                return [a * b for a, b in zip(before, reversed(after), strict=True)]
            case sympy.Pow():
                base, exponent = values
                return [exponent * base.power(exponent - ONE), self.at(term) * base.log()]
            case Relational():
                slope = ZERO if self.at(term).is_point else _turning(term.rel_op, *values)
                return [slope, -slope]
            case sympy.Not():
                return [-ONE]
            case sympy.exp():
                return [self.at(term)]
            case sympy.log():
                return [(NON_NEGATIVE & values[0]).reciprocal()]
            case sympy.tanh():
                return [ONE - self.at(term).power(ONE + ONE)]
            case sympy.Abs():
                return [ONE if values[0].low >= 0 else -ONE if values[0].high <= 0 else ONE | -ONE]
            case sympy.floor() | sympy.ceiling() | sympy.tan() | sympy.asin() | sympy.atan():
                return [NON_NEGATIVE]
            case sympy.acos():
                return [-NON_NEGATIVE]
            case sympy.sin() | sympy.cos():
                return [ONE | -ONE]
        return [EVERYTHING] * len(values)

    def _extreme(self, term: Term) -> Gradient:
        """Only those arguments count that can be the least, or the greatest."""
        is_least = isinstance(term, terms.Minimum | terms.AllOf)
        value = self.at(term)
        if value.is_point:
            return {}
        ranges = [(part, self.at(part)) for part in term.args]
        able = [p for p, r in ranges if (r.low < value.high if is_least else r.high > value.low)]
        return _either([self(part) for part in able])

    def _jump(self, condition: Term, then: Term, otherwise: Term) -> Interval:
        """What a `Where` gains as its condition comes true."""
        gain, at = plus(then, minus(otherwise)), self.at
        if isinstance(condition, Relational) and condition.rel_op not in ("==", "!="):
            moving, level = sorted(condition.args, key=lambda side: not self(side))
            if at(gain).has_both_signs:
                gain = terms.rewrite(gain, lambda part: level if part == moving else None)
            at = at.within(moving, at(level))
        return at(cancelled(gain)) if at(gain).has_both_signs else at(gain)

    def _sharpened(self, term: Term, gradient: Gradient) -> Gradient:
        """In x / (x + k), ranges do not see that the two x are one."""
        if not any(slope.has_both_signs for slope in gradient.values()):
            return gradient
        skeleton = Skeleton(term)
        if not skeleton.is_worthwhile:
            return gradient
        sharper, expression = dict(gradient), skeleton.expression()

        @functools.cache
        def partial(part: Term) -> Interval:
            return self.at(skeleton.tidied(expression.diff(skeleton.symbols[part])))

        for path, slope in gradient.items():
            if slope.has_both_signs:
                through = [part for part in skeleton.symbols if path in self(part)]
                steps = (partial(part) * self(part)[path] for part in through)
                sharper[path] = slope & functools.reduce(operator.add, steps, ZERO)
        return sharper


def _chained(pairs: Iterable[tuple[Gradient, Interval]]) -> Gradient:
    total: dict[Path, Interval] = {}
    for gradient, factor in pairs:
        for path, slope in gradient.items():
            total[path] = total.get(path, ZERO) + slope * factor
    return total


def _either(gradients: list[Gradient]) -> Gradient:
    paths = dict.fromkeys(path for gradient in gradients for path in gradient)
    return {
        path: functools.reduce(operator.or_, (gradient.get(path, ZERO) for gradient in gradients))
        for path in paths
    }


def _turning(relation: str, left: Interval, right: Interval) -> Interval:
    """How a comparison moves with its left side."""
    if relation[0] in "<>":
        return NON_NEGATIVE if relation[0] == ">" else -NON_NEGATIVE
    excess = left - right
    if excess.has_both_signs:
        return EVERYTHING
    return NON_NEGATIVE if (excess.low >= 0) == (relation == "!=") else -NON_NEGATIVE


def _steepness(x: Interval, xs: tuple[float, ...], ys: tuple[float, ...]) -> Interval:
    pieces = zip(itertools.pairwise(xs), itertools.pairwise(ys), strict=True)
    slopes = [(y1 - y0) / (x1 - x0) for (x0, x1), (y0, y1) in pieces if x0 < x.high and x.low < x1]
    is_level = x.low < xs[0] or x.high > xs[-1] or not slopes
    return spanning(slopes + [0.0] * is_level)
