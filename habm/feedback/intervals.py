"""Arithmetic on closed ranges of numbers. Each result holds all that the operation can give."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike


@frozen
class Interval:
    low: float
    high: float

    def __add__(self, other: Interval) -> Interval:
        low, high = self.low + other.low, self.high + other.high
        return Interval(
            -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
        )

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    def __sub__(self, other: Interval) -> Interval:
        return self + -other

    def __mul__(self, other: Interval) -> Interval:
        return spanning(a * b if a and b else 0.0 for a in self.ends for b in other.ends)

    def __or__(self, other: Interval) -> Interval:
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def __and__(self, other: Interval) -> Interval:
        """What they share. If that is nothing, the end of this one that is nearest the other."""
        return Interval(*(min(max(end, self.low), self.high) for end in other.ends))

    @property
    def ends(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    @property
    def has_both_signs(self) -> bool:
        return self.low < 0 < self.high

    def through(self, function: Callable[[float], float]) -> Interval:
        """Its image under a function that only rises or only falls, and is nowhere undefined."""

        def at(end: float) -> float:
            try:
                return function(end)
            except OverflowError:
                return math.copysign(math.inf, end)

        return spanning(map(at, self.ends))

    def __abs__(self) -> Interval:
        sizes = spanning(map(abs, self.ends))
        return sizes | ZERO if self.has_both_signs else sizes

    def reciprocal(self) -> Interval:
        if self.has_both_signs or self == ZERO:
            return EVERYTHING
        at_zero = math.inf if self.high > 0 else -math.inf
        return self.through(lambda x: 1 / x if x else at_zero)

    def exp(self) -> Interval:
        return self.through(math.exp)

    def log(self) -> Interval:
        return self.through(lambda x: math.log(x) if x > 0 else -math.inf)

    def power(self, exponent: Interval) -> Interval:
        n = exponent.low
        if not exponent.is_point or math.isinf(n):
            return (exponent * self.log()).exp() if self.low >= 0 else EVERYTHING
        if n < 0:
            return self.power(-exponent).reciprocal()
        if n % 2 == 1:
            return self.through(lambda x: x**n)
        # A negative number has no fractional power, so a run that goes on has none there.
        return (abs(self) if n % 2 == 0 else NON_NEGATIVE & self).through(lambda x: x**n)


def point(value: float) -> Interval:
    return Interval(value, value)


def spanning(values: Iterable[float]) -> Interval:
    values = list(values)
    return Interval(min(values), max(values))


def range_of(values: ArrayLike) -> Interval | None:
    """Of those that are not NaN. None if there are none, or if they are not numbers."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiub" or np.isnan(array := array.astype(float)).all():
        return None
    return Interval(float(np.nanmin(array)), float(np.nanmax(array)))


ZERO, ONE, TRUTH = point(0), point(1), Interval(0, 1)
NON_NEGATIVE, EVERYTHING = Interval(0, math.inf), Interval(-math.inf, math.inf)
