"""What is known of functions and draws: each becomes a symbol, with facts that are true of it."""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import Any

from habm.verification.logic import (
    FALSE,
    TRUE,
    Formula,
    above,
    all_of,
    any_of,
    at_least,
    between,
    equal,
    within,
)  # fmt: skip
from habm.verification.polynomials import (
    INFINITY,
    ONE,
    ZERO,
    Nature,
    Polynomial,
    Symbol,
    constant,
    decimal,
    single,
    total,
)  # fmt: skip

MOST_TERMS = 64  # of a product. A larger one is taken for any number.
MOST_SEGMENTS = 24  # of a lookup. Of a longer one, only the extremes are used.
_HALF_PI = Fraction(157, 100)  # a little less
_ROUNDING = Fraction(1, 10**14)
_WHOLE_DRAWS = ("chance", "integers", "poisson", "binomial", "geometric", "negative_binomial")

Define = Callable[[Polynomial], Formula]


class Functions:
    """The maker of symbols. One function of the same arguments is one symbol."""

    def __init__(self) -> None:
        self.numbers = itertools.count()
        self.made: dict[Hashable, Polynomial] = {}

    def new(self, nature: Nature, define: Define | None = None, **facts: Any) -> Polynomial:
        symbol = Symbol(next(self.numbers))
        vars(symbol).update(nature=nature, **facts)
        value = single(symbol)
        symbol.definition = define(value) if define else None
        return value

    def derived(
        self, key: Hashable, arguments: Sequence[Polynomial], define: Define, **facts: Any
    ) -> Polynomial:
        key = key, *arguments
        if key not in self.made:
            is_fixed = all(s.nature == "constant" for part in arguments for s in part.symbols)
            nature: Nature = "constant" if is_fixed else "derived"
            self.made[key] = self.new(nature, define, arguments=tuple(arguments), **facts)
        return self.made[key]

    def sum(self, parts: list[Polynomial]) -> Polynomial:
        infinite = {part.offset for part in parts if part.is_infinite}
        if len(infinite) > 1:
            return self.new("free")
        return constant(infinite.pop()) if infinite else total(parts)

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if left.is_infinite or right.is_infinite:
            sign = 0 if left.symbols or right.symbols else left.offset * right.offset
            if sign:
                return constant(INFINITY if sign > 0 else -INFINITY)
        elif len(left.terms) * len(right.terms) <= MOST_TERMS:
            return left * right
        return self.derived("product", [left, right], lambda _: TRUE)

    def inverse(self, x: Polynomial) -> Polynomial:
        if not x.symbols and x.offset:
            return ZERO if x.is_infinite else constant(1 / x.offset)
        return self.derived("inverse", [x], lambda y: equal(x) | equal(x * y, 1), singular=equal(x))

    def power(self, x: Polynomial, exponent: Polynomial) -> Polynomial:
        """A root of a negative number ends the run, so any value will do there. 0 is simplest."""
        n = exponent.offset
        if not exponent.symbols and n.denominator == 1 and abs(n) <= 8:
            result = ONE
            for _ in range(abs(n.numerator)):
                result = self.product(result, x)
            return result if n >= 0 else self.inverse(result)
        if not x.symbols and not exponent.symbols and x.offset > 0:
            if (root := Fraction(math.sqrt(x.offset))) ** 2 == x.offset and n == Fraction(1, 2):
                return constant(root)
            return self.computed(lambda value: math.pow(value, n), x)

        def define(y: Polynomial) -> Formula:
            positive = above(x).implies(above(y))
            if exponent.symbols or n.denominator == 1:
                return positive & (equal(x) & above(exponent)).implies(equal(y))
            if n < 0:
                return positive
            side = above(x, 1).implies(above(y, 1)) & above(ONE, x).implies(above(ONE, y))
            exact = equal(y * y, x) if n == Fraction(1, 2) else side
            return (above(x) & above(y) & exact) | (~above(x) & equal(y))

        function = None if exponent.symbols or n == Fraction(1, 2) else n
        return self.derived("power", [x, exponent], define, singular=~above(x), function=function)

    def computed(self, function: Callable[[Any], float], x: Polynomial) -> Polynomial:
        """A function of a number, to within rounding."""
        try:
            value = decimal(function(x.offset))
        except (ValueError, ArithmeticError):
            return self.new("constant")
        error = abs(value.offset) * _ROUNDING
        return self.derived(
            ("computed", value), [], lambda y: within(y, value - error, value + error)
        )

    def smooth(self, name: str, x: Polynomial) -> Polynomial:
        """exp, log, sin, cos, tan, tanh or atan."""
        if x == (ONE if name == "log" else ZERO):
            return ONE if name in ("exp", "cos") else ZERO
        if not x.symbols:
            return self.computed(getattr(math, name), x)

        def signed_as(y: Polynomial, z: Polynomial) -> Formula:
            return (above(y) & above(z)) | (equal(y) & equal(z)) | (above(-y) & above(-z))

        def define(y: Polynomial) -> Formula:
            is_small = within(x, constant(-_HALF_PI), constant(_HALF_PI))
            most = decimal(1.5708)  # just over a right angle
            match name:
                case "exp":
                    return above(y) & at_least(y, x + 1) & signed_as(y - 1, x)
                case "log":
                    return above(x).implies(at_least(x - 1, y) & signed_as(y, x - 1))
                case "tanh":
                    return within(y, -ONE, ONE) & between(y, ZERO, x) & signed_as(y, x)
                case "atan":
                    return within(y, -most, most) & between(y, ZERO, x) & signed_as(y, x)
                case "sin":
                    near = signed_as(y, x) & between(y, ZERO, x)
                    return within(y, -ONE, ONE) & is_small.implies(near)
                case "cos":
                    near = is_small.implies(above(y)) & equal(x).implies(equal(y, 1))
                    return within(y, -ONE, ONE) & near
            return is_small.implies(signed_as(y, x))

        singular = {"log": ~above(x), "tan": None}.get(name, FALSE)
        is_rising = name in ("exp", "log", "tanh", "atan")
        return self.derived(
            name, [x], define, singular=singular, function=name, is_rising=is_rising
        )

    def choice(
        self, test: Formula, then: Polynomial, otherwise: Polynomial, moving: Sequence[Polynomial]
    ) -> Polynomial:
        """On a `moving` threshold it may have either value or, while sliding, a mix of them."""
        if test is TRUE or test is FALSE or then == otherwise:
            return otherwise if test is FALSE else then

        def define(y: Polynomial) -> Formula:
            mixed = any_of(map(equal, moving)) & between(y, then, otherwise)
            return (test & equal(y, then)) | (~test & equal(y, otherwise)) | mixed

        return self.derived(
            ("choice", test, *moving),
            [then, otherwise, *(comparison.gap for comparison in test.comparisons())],
            define,
            cases=(then, otherwise),
            surfaces=tuple(moving),
            singular=FALSE,
            is_whole=then.is_whole and otherwise.is_whole and not moving,
        )

    def greatest(self, parts: list[Polynomial]) -> Polynomial:
        numbers = [part.offset for part in parts if not part.symbols]
        parts = [part for part in parts if part.symbols]
        if numbers and (not parts or max(numbers) >= INFINITY):
            return constant(max(numbers))
        parts += [constant(max(numbers))] if numbers and max(numbers) > -INFINITY else []
        if len(parts) == 1:
            return parts[0]
        return self.derived(
            "greatest",
            parts,
            lambda y: all_of(at_least(y, p) for p in parts) & any_of(equal(y, p) for p in parts),
            cases=tuple(parts),
            singular=FALSE,
            is_whole=all(part.is_whole for part in parts),
        )

    def floor(self, x: Polynomial, moves: bool) -> Polynomial:
        if not x.symbols:
            nearest = round(x.offset)
            if 0 < abs(x.offset - nearest) <= abs(nearest) * _ROUNDING:  # floats may go either way
                return self.derived("floor", [x], lambda y: within(y, x - 2, x + 1), is_whole=True)
            return constant(math.floor(x.offset))
        if x.is_whole:
            return x
        below = self.derived(
            "floor", [x], lambda y: at_least(x, y) & above(y + 1, x), is_whole=True
        )
        return self.choice(above(x, below), below, below - 1, [x - below]) if moves else below

    def modulo(self, x: Polynomial, period: Polynomial, moves: bool) -> Polynomial:
        if not x.symbols and not period.symbols and period.offset and not period.is_infinite:
            return constant(x.offset % period.offset)

        def define(y: Polynomial) -> Formula:
            inside = between(y, ZERO, period) & (TRUE if moves else ~equal(y, period))
            first = (above(x) if moves else at_least(x)) & above(period, x)
            return equal(period) | (inside & first.implies(equal(y, x)))

        is_whole = x.is_whole and period.is_whole
        return self.derived(
            ("modulo", moves), [x, period], define, surfaces=(ZERO,) * moves, is_whole=is_whole,
            is_remainder=not period.symbols and period.offset > 0,
        )  # fmt: skip

    def lookup(self, x: Polynomial, xs: Sequence[float], ys: Sequence[float]) -> Polynomial:
        points = [(decimal(a), decimal(b)) for a, b in zip(xs, ys, strict=True)]

        def define(y: Polynomial) -> Formula:
            if len(points) > MOST_SEGMENTS:
                return within(y, decimal(min(ys)), decimal(max(ys)))
            pieces = [
                at_least(points[0][0], x) & equal(y, points[0][1]),
                at_least(x, points[-1][0]) & equal(y, points[-1][1]),
            ]
            for (a, low), (b, high) in itertools.pairwise(points):
                pieces.append(within(x, a, b) & equal((y - low) * (b - a), (x - a) * (high - low)))
            return any_of(pieces)

        extremes = decimal(min(ys)), decimal(max(ys))
        return self.derived(("lookup", *points), [x], define, cases=extremes, singular=FALSE)

    def draw(self, name: str, given: list[Polynomial], nature: Nature, **facts: Any) -> Polynomial:
        """Any value of the support. What is drawn again and again almost surely avoids its ends."""

        def define(y: Polynomial) -> Formula:
            match name:
                case "uniform" | "triangular" | "beta":
                    low, high = (ZERO, ONE) if name == "beta" else (given[0], given[-1])
                    is_open = nature != "constant" and name != "beta"
                    ends = equal(y, low) | equal(y, high) if is_open else FALSE
                    return between(y, low, high) & ends.implies(equal(low, high))
                case "exponential" | "gamma" | "rayleigh":
                    is_proper = all_of(map(above, given))
                    return (is_proper & above(y)) | (~is_proper & equal(y))
                case "lognormal" | "weibull" | "pareto" | "chisquare":
                    return above(y)
                case "normal" | "laplace" | "logistic" | "gumbel":
                    return equal(given[1]).implies(equal(y, given[0]))
                case "chance":
                    return (equal(y, 1) & above(given[0])) | (equal(y) & above(ONE, given[0]))
                case "integers" if all(end.is_whole for end in given):
                    return above(given[1], given[0]).implies(within(y, given[0], given[1] - 1))
                case "binomial":
                    return at_least(y) & at_least(given[0]).implies(at_least(given[0], y))
                case "poisson" | "negative_binomial":
                    is_certain = equal(given[-1], int(name != "poisson"))
                    return at_least(y) & is_certain.implies(equal(y))
                case "geometric":
                    return at_least(y, 1) & equal(given[0], 1).implies(equal(y, 1))
                case "choice":
                    pairs = zip(options, given[len(options) :], strict=True)
                    return any_of(equal(y, option) for option, weight in pairs if weight != ZERO)
            return TRUE

        options = given[: len(given) // 2]
        is_whole = name in _WHOLE_DRAWS and (name != "integers" or given[0].is_whole)
        is_whole = is_whole or (name == "choice" and all(option.is_whole for option in options))
        return self.new(nature, define, is_whole=is_whole, **facts)
