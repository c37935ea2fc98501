"""The sympy terms that expressions are made of.

Terms are built unevaluated, so a formula keeps the order and grouping that the modeller gave it:
it is computed and shown as written, and ``draw - draw`` is not zero. ``a - b`` is
``Add(a, Mul(-1, b))`` and ``a / b`` is ``Mul(a, Pow(b, -1))``, as usual in sympy.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeAlias

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

Term: TypeAlias = sympy.Basic
Path: TypeAlias = tuple[str, ...]


def build(operation: type[Term], *arguments: Term) -> Term:
    """Apply an operation without sympy's automatic simplification."""
    term = sympy.Basic.__new__(operation, *arguments)
    if operation in (sympy.Add, sympy.Mul, sympy.Pow):
        term.is_commutative = True
    return term


class Leaf(sympy.Symbol):
    """A symbol that carries a Python value, and equals another only if it is the same object."""

    value: Any

    def __new__(cls, value: Any) -> Self:
        leaf: Self = sympy.Symbol.__xnew__(cls, cls._label(value))
        leaf.value = value
        return leaf

    @classmethod
    def _label(cls, value: Any) -> str:
        return cls.__name__.lower()

    def _hashable_content(self) -> tuple[Any, ...]:
        return (id(self),)

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.value,), {}

    def __getstate__(self) -> None:
        return None


class Labelled(Leaf):
    """A leaf that equals any other with the same value."""

    @classmethod
    def _label(cls, value: Any) -> str:
        return ".".join(value) if isinstance(value, tuple) else str(value)

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.value,)


class Name(Labelled):
    """A variable, flow, mode or component, by its path from the entity that mentions it.

    A mode is a condition. A component stands for a ref to it, and a population for a ref to the
    member under consideration.
    """

    value: Path


class Field(Labelled):
    """Part of a message: the path of its port, then a field's name or ``sender``."""

    value: Path


class Text(Labelled):
    """A string."""

    value: str


class Builtin(Labelled):
    """``now``, ``index`` or ``nobody``."""

    value: str


class Created(Labelled):
    """The last member made by the operation at this position in the same ``do=``."""

    value: int


class Whole(Labelled):
    """A population or links as a whole, by its path."""

    value: Path


class Attribute(Labelled):
    """The name of an element of whichever entity a ref holds."""

    value: str
    location: Any = None  # where it was written, since only the whole model shows it to be wrong


class PerMember(Leaf):
    """One value for each member: a float array, or a tuple of numbers and strings."""


class Noise(Leaf):
    """One source of white noise. Its value is where it was written."""


class Table(Leaf):
    """The points of a lookup: a tuple of increasing x and a tuple of y."""


class PythonFunction(Leaf):
    """The callable of an opaque function."""

    @classmethod
    def _label(cls, value: Any) -> str:
        return str(getattr(value, "__name__", "function"))


class Mention(Leaf):
    """A declaration, before its class exists and has given it a `Name`."""


class WholeMention(Leaf):
    """Likewise, one that will be a `Whole`."""


class Deferred(Leaf):
    """A ``lambda self: ...``, before its class exists."""


NOW, INDEX, NOBODY = Builtin("now"), Builtin("index"), Builtin("nobody")
ITEM = Builtin("item")  # in a block's arguments: the entity at hand, for which the block puts a ref
ABSENT = Builtin("absent")  # an optional argument that was left out


class AllOf(BooleanFunction):
    """``a & b & ...``, in the order written."""


class AnyOf(BooleanFunction):
    """``a | b | ...``, in the order written."""


class IsEmpty(BooleanFunction):
    """``ref.empty``."""


class Indicator(sympy.Function):
    """A condition in arithmetic: 1 or 0."""


class Where(sympy.Function):
    """``(condition, then, otherwise)``."""


class Minimum(sympy.Function):
    """The least of its arguments."""


class Maximum(sympy.Function):
    """The greatest of its arguments."""


class Lookup(sympy.Function):
    """``(x, Table)``."""


class Call(sympy.Function):
    """``(PythonFunction, *arguments)``."""


class Random(sympy.Function):
    """``(Text(distribution), *parameters)``. For ``choice``: the options, then as many weights."""


class Aggregate(sympy.Function):
    """``(Text(kind), population, value, where, via)``.

    The kind is ``count``, ``total``, ``mean``, ``smallest``, ``largest`` or ``pick``. The value is
    `ABSENT` for a count and for a random pick, and so is ``via`` unless it names links.
    """


class Length(sympy.Function):
    """``queue.length``."""


class First(sympy.Function):
    """``queue.first``."""


class Rest(sympy.Function):
    """``queue.rest``."""


class Plus(sympy.Function):
    """``(queue, ref, key)``."""


class Ahead(sympy.Function):
    """``(queue, ref, key)``."""


class Due(sympy.Function):
    """``(queue, ref, delay)``: ``queue.after(ref, delay)``."""


class Without(sympy.Function):
    """``(queue, ref)``."""


class Holds(BooleanFunction):
    """``(queue, ref)``."""


class Key(sympy.Function):
    """``(queue, ref)``."""


class Observe(sympy.Function):
    """``(observations, value)``."""


class Summary(sympy.Function):
    """``(variable, Text(attribute))``: a queue's ``first_key`` or ``total``; or the ``count``,
    ``total``, ``smallest`` or ``largest`` of observations."""


class Quantile(sympy.Function):
    """``(observations, share)``."""


class Delayed(sympy.Function):
    """``(signal, time, initial)``. The initial value is `ABSENT` if it is the signal's first."""


class GraphMeasure(sympy.Function):
    """``(Whole, PythonFunction)``: a function of the links as a networkx graph."""


class Peek(sympy.Function):
    """``(ref, Attribute)``: ``ref.name``."""


class Numbered(sympy.Function):
    """``(Whole, number)``: ``population[number]``."""


class Weight(sympy.Function):
    """``(Whole,)``: ``links.weight``, that of the link being followed."""


class Own(sympy.Function):
    """``(Whole, value)``: ``links.own(value)``, for the member whose neighbours are gone over."""


CONDITIONS = (Relational, BooleanFunction, BooleanAtom)


def is_negation(term: Term) -> bool:
    """``a - b`` is kept as ``a + -1 * b``."""
    return isinstance(term, sympy.Mul) and term.args[0] is sympy.S.NegativeOne


def is_divisor(term: Term) -> bool:
    """``a / b`` is kept as ``a * b ** -1``."""
    return isinstance(term, sympy.Pow) and term.args[1] is sympy.S.NegativeOne


def by_arctan(term: Term) -> Term:
    """An arcsine or arccosine, by the half-angle formula. It is defined just where they are."""
    (x,), one, minus = term.args, sympy.S.One, sympy.S.NegativeOne
    rest = build(
        sympy.Mul, build(sympy.Add, one, x), build(sympy.Add, one, build(sympy.Mul, minus, x))
    )
    divisor = build(sympy.Add, one, build(sympy.Pow, rest, sympy.S.Half))
    half = build(sympy.atan, build(sympy.Mul, x, build(sympy.Pow, divisor, minus)))
    if isinstance(term, sympy.asin):
        return build(sympy.Mul, sympy.Integer(2), half)
    return build(sympy.Add, sympy.Float(math.pi / 2), build(sympy.Mul, sympy.Integer(-2), half))


def walk(term: Term, skip: type[Term] | tuple[type[Term], ...] = ()) -> Iterator[Term]:
    """Each distinct part of a term, left to right, without looking inside those in ``skip``."""
    seen: set[int] = set()
    stack = [term]
    while stack:
        part = stack.pop()
        if id(part) not in seen:
            seen.add(id(part))
            yield part
            if not isinstance(part, skip):
                stack.extend(reversed(part.args))


def rewrite(term: Term, rule: Callable[[Term], Term | None]) -> Term:
    """Replace the outermost parts for which ``rule`` gives a term, and evaluate nothing."""
    done: dict[int, Term] = {}

    def visit(part: Term) -> Term:
        if id(part) not in done:
            result = rule(part)
            if result is None:
                result = build(type(part), *[visit(a) for a in part.args]) if part.args else part
            done[id(part)] = result
        return done[id(part)]

    return visit(term)
