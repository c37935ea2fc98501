"""Aggregates: one value from the members of a population, or from each member's neighbours."""

from habm.formalism import terms
from habm.formalism.expressions import Formula, RefFormula, Value, apply, as_ref, number
from habm.formalism.structure import Links, Population

_ABSENT = Formula(terms.ABSENT)


def _aggregate(kind: str, members: Value, value: Value, where: Value, via: Links | None) -> Formula:
    """A population that is left out is found, once the class exists, from what the rest reads."""
    return apply(terms.Aggregate, kind, members, value, where, _ABSENT if via is None else via)


def count(members: Value, /, *, where: Value = True, via: Links | None = None) -> Formula:
    """How many members a population has, or how many meet a condition such as ``people.ill``."""
    if isinstance(members, Population):
        return _aggregate("count", members, _ABSENT, where, via)
    condition = members if where is True else apply(terms.AllOf, members, where)
    return _aggregate("count", _ABSENT, _ABSENT, condition, via)


def total(value: Value, /, *, where: Value = True, via: Links | None = None) -> Formula:
    """The sum of a per-member expression; 0 over no members."""
    return _aggregate("total", _ABSENT, number(value), where, via)


def mean(value: Value, /, *, where: Value = True, via: Links | None = None) -> Formula:
    """The average of a per-member expression; undefined over no members."""
    return _aggregate("mean", _ABSENT, number(value), where, via)


def smallest(value: Value, /, *, where: Value = True, via: Links | None = None) -> Formula:
    """The least value of a per-member expression; infinity over no members."""
    return _aggregate("smallest", _ABSENT, number(value), where, via)


def largest(value: Value, /, *, where: Value = True, via: Links | None = None) -> Formula:
    """The greatest value of a per-member expression; minus infinity over no members."""
    return _aggregate("largest", _ABSENT, number(value), where, via)


def pick(
    members: Population, /, *, where: Value = True, by: Value = None, via: Links | None = None
) -> RefFormula:
    """A ref to the member with the lowest ``by`` (the oldest of equals), or to a random one.

    It is empty if no member qualifies.
    """
    return as_ref(_aggregate("pick", members, _ABSENT if by is None else number(by), where, via))
