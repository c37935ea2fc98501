"""Sums, products and conditions that leave out what changes nothing."""

import functools
import operator
from collections.abc import Iterable

import sympy

from habm.formalism import terms
from habm.formalism.expressions import Formula, number
from habm.formalism.terms import Term, build
from habm.phrasing.formulas import is_number

ZERO, ONE = sympy.S.Zero, sympy.S.One


def as_number(term: Term) -> Term:
    if term in (sympy.true, sympy.false):
        return ONE if term else ZERO
    return number(Formula(term))._term


def times(*factors: Term) -> Term:
    kept = [factor for factor in map(as_number, factors) if not is_number(factor, 1)]
    if any(is_number(factor, 0) for factor in kept):
        return ZERO
    return functools.reduce(operator.mul, map(Formula, kept))._term if kept else ONE


def over(dividend: Term, divisor: Term) -> Term:
    if is_number(dividend, 0) or is_number(divisor, 1):
        return dividend
    return ONE if dividend == divisor else (Formula(dividend) / Formula(divisor))._term


def plus(parts: Iterable[Term]) -> Term:
    kept = [part for part in map(as_number, parts) if not is_number(part, 0)]
    return functools.reduce(operator.add, map(Formula, kept))._term if kept else ZERO


def minus(whole: Term, part: Term) -> Term:
    if whole.is_Number and part.is_Number:
        return sympy.Number(round(float(whole) - float(part), 15)) if whole != part else ZERO
    return whole if is_number(part, 0) else (Formula(whole) - Formula(part))._term


def folded(operation: type[Term], parts: list[Term]) -> Term:
    """The operation on its parts, less whatever a plain true or false among them settles."""
    truths = sympy.true, sympy.false
    if operation in (terms.AllOf, terms.AnyOf):
        idle, decisive = truths if operation is terms.AllOf else truths[::-1]
        parts = [part for part in parts if part != idle]
        if decisive in parts or len(parts) < 2:
            return decisive if decisive in parts else next(iter(parts), idle)
    elif operation is sympy.Mul and any(is_number(part, 0) or is_number(part, 1) for part in parts):
        return times(*parts)
    elif parts[0] in truths:
        if operation is terms.Where:
            return parts[1] if parts[0] else parts[2]
        if operation in (sympy.Not, terms.Indicator):
            return ~parts[0] if operation is sympy.Not else as_number(parts[0])
    return build(operation, *parts)
