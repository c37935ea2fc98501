"""Formulas: the operators of both formats, and the values that are needed before any run."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from habm.formalism import terms
from habm.formalism.expressions import Formula, Value, apply, formula, number
from habm.formalism.functions import ceil, exp, floor, log, maximum, minimum, where
from habm.formalism.terms import Term

NOT_AVAILABLE = -(2.0**110)  # Vensim's :NA:, which is an ordinary number


def without_point(value: float) -> float:
    """A whole number as an int, so that it is written as one."""
    return int(value) if abs(value) < 1e15 and value == int(value) else float(value)


def constant(value: float) -> Formula:
    return formula(without_point(value))


def plain(value: Formula) -> float | None:
    """Its number, if that is all it is."""
    return float(value._term) if isinstance(value._term, sympy.Number) else None


def truth(value: Formula) -> Any:
    return value if isinstance(value._term, terms.CONDITIONS) else value != 0


def choose(condition: Formula, then: Value, otherwise: Value) -> Formula:
    known = plain(condition := folded(condition))
    if known is not None:
        return number(then if known else otherwise)
    return number(where(truth(condition), number(then), number(otherwise)))


def _joined(operation: type[Term], values: Iterable[Value], empty: float) -> Formula:
    parts = [number(value) for value in values]
    return apply(operation, *parts) if len(parts) > 1 else parts[0] if parts else constant(empty)


def sum_of(values: Iterable[Value]) -> Formula:
    return _joined(sympy.Add, values, 0)


def product_of(values: Iterable[Value]) -> Formula:
    return _joined(sympy.Mul, values, 1)


def least(values: Iterable[Value]) -> Formula:
    return _joined(terms.Minimum, values, math.inf)


def greatest(values: Iterable[Value]) -> Formula:
    return _joined(terms.Maximum, values, -math.inf)


def item_at(position: Formula, items: Sequence[Value], outside: Value) -> Formula:
    """Counting from 0."""
    if (known := plain(folded(position))) is not None:
        return number(items[int(known)] if 0 <= known < len(items) else outside)

    def between(low: int, high: int) -> Value:
        middle = (low + high) // 2
        if middle == low:
            return number(items[low])
        return where(position < middle, between(low, middle), between(middle, high))

    return choose((position >= 0) & (position < len(items)), between(0, len(items)), outside)


def clamped(x: Value, low: Value, high: Value) -> Formula:
    return minimum(maximum(x, low), high)


def truncated(x: Formula) -> Formula:
    return choose(x < 0, ceil(x), floor(x))


def quotient_or(a: Formula, b: Formula, otherwise: Value = 0) -> Formula:
    return choose(b == 0, otherwise, a / b)


def vensim_quotient_or(a: Formula, b: Formula, otherwise: Value = 0) -> Formula:
    """Vensim takes a divisor below 1e-6 for zero."""
    return choose(abs(b) < 1e-6, otherwise, a / b)


def remainder(a: Formula, b: Formula) -> Formula:
    """With the sign of ``a``, as in C."""
    return choose(a < 0, -(-a % abs(b)), a % abs(b))


def rounded(x: Formula) -> Formula:
    return floor(x + 0.5)


def sinh(x: Formula) -> Any:
    return (exp(x) - exp(-x)) / 2


def cosh(x: Formula) -> Any:
    return (exp(x) + exp(-x)) / 2


def log10(x: Formula) -> Any:
    """Exact at the usual powers of ten, where ``log(x) / log(10)`` has 2.9999999999999996 for 3."""
    return choose(x >= 1, log(x), -log(1 / x)) * math.log10(math.e)


def log_gamma(x: Formula) -> Any:
    """Stirling's series, taken eight further on, where it is good to 1e-11."""
    z = x + 8
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / 1680 / z**2) / z**2) / z**2) / z
    stirling = (z - 0.5) * log(z) - z + math.log(2 * math.pi) / 2 + series
    return stirling - log(x) - sum_of(log(x + k) for k in range(1, 8))


OPERATORS: Mapping[str, Callable[[Formula, Formula], Formula]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "mod": operator.mod, "//": quotient_or,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "=": operator.eq, "<>": operator.ne,
    "and": lambda a, b: truth(a) & truth(b), "or": lambda a, b: truth(a) | truth(b),
}  # fmt: skip

_FOLDS: Mapping[type, np.ufunc] = {
    sympy.Add: np.add, terms.Minimum: np.minimum, terms.Maximum: np.maximum,
    terms.AllOf: np.logical_and, terms.AnyOf: np.logical_or,
}  # fmt: skip
_FUNCTIONS: Mapping[type, Callable[..., Any]] = {
    sympy.Pow: np.power, sympy.Mod: np.mod, sympy.Abs: np.abs, sympy.exp: np.exp, sympy.log: np.log,
    sympy.sin: np.sin, sympy.cos: np.cos, sympy.tan: np.tan, sympy.tanh: np.tanh,
    sympy.asin: np.arcsin, sympy.acos: np.arccos, sympy.atan: np.arctan,
    sympy.floor: np.floor, sympy.ceiling: np.ceil, sympy.Not: np.logical_not,
    sympy.Lt: np.less, sympy.Le: np.less_equal, sympy.Gt: np.greater, sympy.Ge: np.greater_equal,
    sympy.Eq: np.equal, sympy.Ne: np.not_equal, terms.Where: np.where, terms.Indicator: np.asarray,
}  # fmt: skip


def evaluate(value: Formula, other: Callable[[Term], Any]) -> Any:
    """``other`` gives a number, or an array, for each name and all else that is not arithmetic."""

    def visit(term: Term) -> Any:
        kind = type(term)
        if isinstance(term, sympy.Number):
            return float(term)
        if kind is sympy.Mul:
            result = 1.0
            for part in term.args:  # 0.3 / 0.1 is not quite 0.3 * (1 / 0.1)
                is_divisor = terms.is_divisor(part)
                operation = np.divide if is_divisor else np.multiply
                result = operation(result, visit(part.args[0] if is_divisor else part))
            return result
        if kind in _FOLDS:
            return 1.0 * functools.reduce(_FOLDS[kind], map(visit, term.args))
        if kind in _FUNCTIONS:
            return 1.0 * _FUNCTIONS[kind](*map(visit, term.args))
        if kind is terms.Lookup:
            return np.interp(visit(term.args[0]), *term.args[1].value)
        return other(term)

    with np.errstate(all="ignore"):
        return visit(value._term)


class _Varies(Exception):
    pass


def _refuse(term: Term) -> None:
    raise _Varies


def folded(value: Formula) -> Formula:
    """As a plain number, if it reads nothing."""
    try:
        result = float(evaluate(value, _refuse)) if value._term.args else math.nan
    except _Varies:
        return value
    return constant(result) if math.isfinite(result) else value
