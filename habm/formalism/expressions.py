"""Expressions: Python's operators, recorded as sympy terms."""

import math
import numbers
import operator
from collections.abc import Callable
from types import FunctionType
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
import sympy

from habm.formalism import limits, terms
from habm.formalism.declarations import Declaration, label
from habm.formalism.errors import ModelError, Uncountable, UnknownName, here, with_article
from habm.formalism.terms import Term, build

# A number, a string, an expression, a component, or `lambda self: ...`.
Value: TypeAlias = Any


_AGGREGATES = {"mean": "mean", "sum": "total", "min": "smallest", "max": "largest"}
_OVER_MANY = (*_AGGREGATES, "amin", "amax", "average", "median", "std", "var", "prod")


def _arithmetic(combine: Callable[[Value, Value], "Formula"], swap: bool = False) -> Any:
    def method(self: "Expr", other: Value) -> "Formula":
        return combine(other, self) if swap else combine(self, other)

    return method


def _comparison(relation: type[Term]) -> Any:
    return _arithmetic(lambda left, right: apply(relation, number(left), number(right)))


def _add(left: Value, right: Value) -> "Formula":
    if type(left) is int and left == 0:  # the start of Python's sum()
        return number(right)
    return _chain(sympy.Add, number(left), number(right))


def _subtract(left: Value, right: Value) -> "Formula":
    return _chain(sympy.Add, number(left), apply(sympy.Mul, -1, number(right)))


def _multiply(left: Value, right: Value) -> "Formula":
    return _chain(sympy.Mul, number(left), number(right))


def _divide(left: Value, right: Value) -> "Formula":
    return _chain(sympy.Mul, number(left), apply(sympy.Pow, number(right), -1))


def _floor_divide(left: Value, right: Value) -> "Formula":
    return apply(sympy.floor, _divide(left, right))


def _modulo(left: Value, right: Value) -> "Formula":
    return apply(sympy.Mod, number(left), number(right))


def _power(left: Value, right: Value) -> "Formula":
    return apply(sympy.Pow, number(left), number(right))


def _both(left: Value, right: Value) -> "Formula":
    return _chain(terms.AllOf, _operand(left, "&"), _operand(right, "&"))


def _either(left: Value, right: Value) -> "Formula":
    return _chain(terms.AnyOf, _operand(left, "|"), _operand(right, "|"))


class Expr:
    """A quantity or condition of a model, whose value is known only during a run."""

    __add__, __radd__ = _arithmetic(_add), _arithmetic(_add, swap=True)
    __sub__, __rsub__ = _arithmetic(_subtract), _arithmetic(_subtract, swap=True)
    __mul__, __rmul__ = _arithmetic(_multiply), _arithmetic(_multiply, swap=True)
    __truediv__, __rtruediv__ = _arithmetic(_divide), _arithmetic(_divide, swap=True)
    __floordiv__, __rfloordiv__ = _arithmetic(_floor_divide), _arithmetic(_floor_divide, swap=True)
    __mod__, __rmod__ = _arithmetic(_modulo), _arithmetic(_modulo, swap=True)
    __pow__, __rpow__ = _arithmetic(_power), _arithmetic(_power, swap=True)
    __and__, __rand__ = _arithmetic(_both), _arithmetic(_both, swap=True)
    __or__, __ror__ = _arithmetic(_either), _arithmetic(_either, swap=True)
    __lt__, __le__ = _comparison(sympy.Lt), _comparison(sympy.Le)
    __gt__, __ge__ = _comparison(sympy.Gt), _comparison(sympy.Ge)
    __eq__, __ne__ = _comparison(sympy.Eq), _comparison(sympy.Ne)
    __hash__ = object.__hash__

    def __neg__(self) -> "Formula":
        return apply(sympy.Mul, -1, number(self))

    def __pos__(self) -> "Formula":
        return number(self)

    def __abs__(self) -> "Formula":
        return apply(sympy.Abs, number(self))

    def __floor__(self) -> "Formula":
        return apply(sympy.floor, number(self))

    def __ceil__(self) -> "Formula":
        return apply(sympy.ceiling, number(self))

    def __invert__(self) -> "Formula":
        return apply(sympy.Not, _operand(self, "~"))

    def __xor__(self, other: Value) -> NoReturn:
        raise ModelError(
            "'^' is not an operator of models. Write ** for a power, != for either-or."
        )

    __rxor__ = __xor__

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "An expression has no truth value until the model runs, so Python's 'if', 'and', 'or', "
            "'not', min(), max() and a < x < b cannot use it. Write (a < x) & (x < b), a | b, ~a, "
            "where(condition, a, b), minimum(a, b) or maximum(a, b)."
        )

    def __float__(self) -> NoReturn:
        raise ModelError(
            "An expression has no value until the model runs. Use habm's exp, log, sqrt, sin "
            "and so on in place of those of 'math', and habm.random in place of numpy's draws, or "
            "wrap your own function in habm.opaque."
        )

    def __int__(self) -> NoReturn:
        raise ModelError(
            "An expression has no value until the model runs, so int() cannot take it. Write "
            "floor(x) or round(x)."
        )

    def __index__(self) -> NoReturn:
        raise ModelError(
            "An expression has no value until the model runs, so range(), a list or numpy cannot "
            "count with it. Use a plain Python number there, or habm.random for a draw."
        )

    def __round__(self, digits: int = 0) -> "Formula":
        """Halves go up."""
        if not digits:
            return apply(sympy.floor, self + 0.5)
        return _divide(round(self * 10.0**digits), 10.0**digits)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name not in _AGGREGATES:
                raise AttributeError(f"{type(self).__name__} has no '{name}'.")
            raise UnknownName(f"Write {_AGGREGATES[name]}(people.x), and not people.x.{name}().")

    def __iter__(self) -> NoReturn:
        raise Uncountable(
            "An expression is not a sequence, so sum(), min(), max() and 'for' cannot go over it. "
            "Over a population write total(people.x), smallest(...), largest(...) or count(...)."
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **_: Any) -> "Formula":
        if method != "__call__" or ufunc.__name__ not in NUMPY_FUNCTIONS:
            raise ModelError(
                f"numpy.{ufunc.__name__} cannot take an expression. Write it with habm's "
                "functions, or wrap it in habm.opaque."
            )
        return NUMPY_FUNCTIONS[ufunc.__name__](*map(formula, inputs))

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function.__name__ in ("where", "clip", "interp") and len(arguments) == 3 and not options:
            return NUMPY_FUNCTIONS[function.__name__](*arguments)
        if function.__name__ in _OVER_MANY and isinstance(arguments[0], Expr):
            raise ModelError(
                f"numpy.{function.__name__} would see only one value. Over a population, write "
                "total(people.x), mean(...), smallest(...) or largest(...)."
            )
        return function._implementation(*arguments, **options)


class Formula(Expr):
    """An expression that is not itself a declaration."""

    def __init__(self, term: Term, depth: int = 0, size: int = 1) -> None:
        if depth > limits.EXPRESSION_DEPTH or size > limits.EXPRESSION_SIZE:
            raise ModelError(
                f"This expression is past the limit of {limits.EXPRESSION_DEPTH} nested operations "
                f"or {limits.EXPRESSION_SIZE:,} in all. Give parts of it names with Aux(...)."
            )
        self._term, self._depth, self._size = term, depth, size

    def __repr__(self) -> str:
        return f"<expression {type(self._term).__name__}>"


class RefExpr(Expr):
    """An expression whose value is an entity, or none."""

    @property
    def empty(self) -> Formula:
        """True if it holds no entity, or one that has been removed."""
        return apply(terms.IsEmpty, self)

    def __getattr__(self, name: str) -> "RefFormula":
        """A variable, flow, mode or component of the entity that it holds."""
        if name.startswith("_"):
            raise AttributeError(name)
        attribute = terms.Attribute(name)
        attribute.location = here()
        return as_ref(apply(terms.Peek, self, Formula(attribute)))


class RefFormula(Formula, RefExpr):
    pass


def as_ref(value: Formula) -> RefFormula:
    return RefFormula(value._term, value._depth, value._size)


def formula(value: Value) -> Formula:
    """Whatever a user may write where an expression is expected, as a formula."""
    if isinstance(value, Formula):
        return value
    if isinstance(value, Declaration):
        return Formula(terms.Mention(value))
    if value is None:
        return Formula(terms.NOBODY)
    if isinstance(value, bool | np.bool_):
        return Formula(sympy.true if value else sympy.false)
    if isinstance(value, numbers.Integral) and abs(int(value)) <= 2**63:
        return Formula(sympy.Integer(int(value)))
    if isinstance(value, numbers.Real):
        return Formula(sympy.Float(_finite_or_infinite(value)))
    if isinstance(value, str):
        return Formula(terms.Text(str(value)))
    if isinstance(value, FunctionType):
        return Formula(terms.Deferred(value))
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return formula(value.item())
    raise ModelError(
        f"Expected a number, a string or an expression, but found {type(value).__name__} "
        f"{repr(value)[:60]}."
    )


def _finite_or_infinite(value: numbers.Real) -> float:
    try:
        result = float(value)
    except OverflowError:
        raise ModelError("This number is too large for a model; the limit is 1e308.") from None
    if math.isnan(result):
        raise ModelError("NaN cannot be a value in a model. Give a number.")
    return result


def number(value: Value) -> Formula:
    """A formula for use in arithmetic, where a condition counts as 1 or 0."""
    result = formula(value)
    return apply(terms.Indicator, result) if isinstance(result._term, terms.CONDITIONS) else result


def apply(operation: type[Term], *arguments: Value) -> Formula:
    parts = [formula(argument) for argument in arguments]
    return Formula(
        build(operation, *[part._term for part in parts]),
        1 + max(part._depth for part in parts),
        1 + sum(part._size for part in parts),
    )


def _chain(operation: type[Term], left: Formula, right: Formula) -> Formula:
    """``a + b + c`` as one term, so that a long sum is not a deep one."""
    if type(left._term) is not operation:
        return apply(operation, left, right)
    term = build(operation, *left._term.args, right._term)
    return Formula(term, max(left._depth, right._depth + 1), left._size + right._size)


def _operand(value: Value, symbol: str) -> Formula:
    result = formula(value)
    if isinstance(result._term, sympy.Number | sympy.Add | sympy.Mul | sympy.Pow):
        raise ModelError(
            f"'{symbol}' joins conditions, but one side is a number. It binds more tightly than "
            "a comparison, so put each comparison in brackets: (x > 1) & (y < 2)."
        )
    return result


def describe_value(value: Value) -> str:
    """What a wrong argument is, for a message."""
    if isinstance(value, Declaration):
        kind = type(value).__name__
        return f"the {kind} '{label(value)}'" if value._label else with_article(kind)
    if isinstance(value, set | list | tuple) and any(isinstance(item, Expr) for item in value):
        return f"a {type(value).__name__}"
    if isinstance(value, Formula):
        return "a condition" if isinstance(value._term, terms.CONDITIONS) else "an expression"
    return f"the class {value.__name__}" if isinstance(value, type) else repr(value)[:60]


# numpy hands over its scalars' operators too: numpy.float64(2) * x arrives as "multiply".
NUMPY_FUNCTIONS: dict[str, Callable[..., Formula]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": _divide,
    "floor_divide": _floor_divide,
    "remainder": _modulo,
    "power": _power,
    "negative": operator.neg,
    "absolute": abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "bitwise_and": _both,
    "bitwise_or": _either,
}


def as_list(value: Value) -> list[Value]:
    """For an argument that takes none, one or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | set | frozenset) else [value]
