"""Conditions on polynomials. Negation is pushed down to the comparisons at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Literal

from habm.verification.polynomials import ZERO, Number, Polynomial, Symbol

Relation = Literal[">", ">=", "==", "!=", "and", "or"]


class Formula:
    """``gap > 0`` and the like, or else all or any of its parts."""

    __slots__ = ("_hash", "_opposite", "gap", "parts", "relation", "symbols")

    def __init__(
        self, relation: Relation, gap: Polynomial = ZERO, parts: tuple[Formula, ...] = ()
    ) -> None:
        self.relation, self.gap, self.parts = relation, gap, parts
        self.symbols: frozenset[Symbol] = gap.symbols.union(*(part.symbols for part in parts))
        self._hash = hash((len(relation), relation[0] == "=", gap, parts))
        self._opposite: Formula | None = None

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Formula) or self._hash != other._hash:
            return False
        return (self.relation, self.gap, self.parts) == (other.relation, other.gap, other.parts)

    def __repr__(self) -> str:
        if self.is_comparison:
            return f"{self.gap} {self.relation} 0"
        return f"{self.relation}({', '.join(map(repr, self.parts))})"

    def __and__(self, other: Formula) -> Formula:
        return all_of([self, other])

    def __or__(self, other: Formula) -> Formula:
        return any_of([self, other])

    def __invert__(self) -> Formula:
        if self._opposite is None:
            self._opposite = self._negated()
        return self._opposite

    def _negated(self) -> Formula:
        if not self.is_comparison:
            return (any_of if self.relation == "and" else all_of)(~part for part in self.parts)
        if self.relation in ("==", "!="):
            return Formula("!=" if self.relation == "==" else "==", self.gap)
        return Formula(">" if self.relation == ">=" else ">=", -self.gap)

    @property
    def is_comparison(self) -> bool:
        return self.relation not in ("and", "or")

    def implies(self, other: Formula) -> Formula:
        return ~self | other

    def comparisons(self) -> Iterator[Formula]:
        if self.is_comparison:
            yield self
        for part in self.parts:
            yield from part.comparisons()

    def replace(self, rule: Callable[[Formula], Formula]) -> Formula:
        """With each comparison replaced. A rule that weakens them weakens the whole."""
        if self.is_comparison:
            return rule(self)
        return (all_of if self.relation == "and" else any_of)(p.replace(rule) for p in self.parts)

    def closure(self) -> Formula:
        """Also true on the boundary."""
        return self.replace(
            lambda c: TRUE if c.relation == "!=" else at_least(c.gap) if c.relation == ">" else c
        )

    def evaluate(self, value_of: Callable[[Symbol], Fraction]) -> bool:
        if self.is_comparison:
            return _is_so(self.gap.evaluate(value_of), self.relation)
        return (all if self.relation == "and" else any)(p.evaluate(value_of) for p in self.parts)


TRUE, FALSE = Formula("and"), Formula("or")


def _joined(relation: Relation, formulas: Iterable[Formula], decisive: Formula) -> Formula:
    parts: dict[Formula, None] = {}
    for formula in formulas:
        if formula is decisive:
            return decisive
        parts.update(dict.fromkeys(formula.parts if formula.relation == relation else [formula]))
    if len(parts) > 1:
        return Formula(relation, parts=tuple(parts))
    return next(iter(parts), TRUE if relation == "and" else FALSE)


def all_of(formulas: Iterable[Formula]) -> Formula:
    return _joined("and", formulas, FALSE)


def any_of(formulas: Iterable[Formula]) -> Formula:
    return _joined("or", formulas, TRUE)


def _is_so(gap: Fraction, relation: Relation) -> bool:
    top = gap.numerator  # which has its sign, and is far quicker to compare
    return {">": top > 0, ">=": top >= 0, "==": top == 0, "!=": top != 0}[relation]


def compare(gap: Polynomial, relation: Relation) -> Formula:
    if gap.symbols:
        return Formula(relation, gap)
    return TRUE if _is_so(gap.offset, relation) else FALSE


def _gap(left: Polynomial, right: Polynomial | Number) -> Polynomial:
    return left if isinstance(right, int) and not right else left - right


def above(left: Polynomial, right: Polynomial | Number = 0) -> Formula:
    return compare(_gap(left, right), ">")


def at_least(left: Polynomial, right: Polynomial | Number = 0) -> Formula:
    return compare(_gap(left, right), ">=")


def equal(left: Polynomial, right: Polynomial | Number = 0) -> Formula:
    return compare(_gap(left, right), "==")


def within(value: Polynomial, low: Polynomial, high: Polynomial) -> Formula:
    """An infinite end is no bound."""
    return (TRUE if low.is_infinite and low.offset < 0 else at_least(value, low)) & (
        TRUE if high.is_infinite and high.offset > 0 else at_least(high, value)
    )


def between(value: Polynomial, one: Polynomial, other: Polynomial) -> Formula:
    return within(value, one, other) | within(value, other, one)
