"""Polynomials with exact coefficients, in symbols that stand for all that is not polynomial."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Literal, TypeAlias

from habm.formalism.terms import Term

if TYPE_CHECKING:
    from habm.verification.logic import Formula
    from habm.verification.roles import Role

INFINITY = Fraction(10**240)  # the engine's numbers are smaller

# A constant lasts for an entity's life. A state symbol is a variable of an entity. A derived one
# is a function of its arguments. Of a free one, only its definition is known.
Nature = Literal["constant", "state", "derived", "free"]


class Symbol(int):
    """A real unknown. Being a number makes it quick to sort and to hash."""

    nature: Nature
    role: Role | None = None
    name: str = ""
    is_before: bool = False  # it is the value before a transition
    copy: int = 0  # unless 0, it belongs to another member or to another time
    is_whole: bool = False
    moves: bool = False  # it may change continuously
    definition: Formula | None = None  # it can be met whatever the other symbols are
    arguments: tuple[Polynomial, ...] = ()
    function: Hashable = None  # of one argument, if its definition does not fix its value
    is_rising: bool = False  # that function, wherever it has a value
    is_remainder: bool = False  # of its first argument, after division by a positive number
    cases: tuple[Polynomial, ...] = ()  # the values between which it chooses
    surfaces: tuple[Polynomial, ...] = ()  # it may jump where one of these is zero
    singular: Formula | None = None  # where its slope is unbounded; None: perhaps anywhere
    draw: Term | None = None  # the term that a replay may replace by this symbol's value
    is_signal: bool = False  # it moves in a way of its own, and no transition changes it
    is_chosen: bool = False  # a replay may set it: a param, an input or a field from outside


Monomial: TypeAlias = tuple[Symbol, ...]  # sorted, with repeats for powers
Number: TypeAlias = Fraction | int


class Polynomial:
    __slots__ = ("_key", "symbols", "terms")

    def __init__(self, terms: Mapping[Monomial, Fraction]) -> None:
        self.terms = {monomial: factor for monomial, factor in terms.items() if factor}
        self.symbols: frozenset[Symbol] = frozenset().union(*self.terms)
        self._key: frozenset[object] | None = None

    def key(self) -> frozenset[object]:
        """Whole numbers are far quicker to hash and to compare than a Fraction."""
        if self._key is None:
            ratios = map(Fraction.as_integer_ratio, self.terms.values())
            self._key = frozenset(zip(self.terms, ratios, strict=True))
        return self._key

    def __hash__(self) -> int:
        return hash(self._key or self.key())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Polynomial) or self.symbols != other.symbols:
            return False
        return self.key() == other.key()

    def __repr__(self) -> str:
        return " + ".join(
            "*".join(
                [f"{float(factor):g}", *(symbol.name or f"#{symbol:d}" for symbol in monomial)]
            )
            for monomial, factor in self.terms.items()
        )

    def __add__(self, other: Polynomial | Number) -> Polynomial:
        return total([self, _lifted(other)])

    def __neg__(self) -> Polynomial:
        return Polynomial({monomial: -factor for monomial, factor in self.terms.items()})

    def __sub__(self, other: Polynomial | Number) -> Polynomial:
        return self + -other

    def __mul__(self, other: Polynomial | Number) -> Polynomial:
        product: dict[Monomial, Fraction] = {}
        for right, scale in _lifted(other).terms.items():
            for left, factor in self.terms.items():
                monomial = tuple(sorted(left + right))
                product[monomial] = product.get(monomial, 0) + factor * scale
        return Polynomial(product)

    @property
    def offset(self) -> Fraction:
        """The term without symbols."""
        return self.terms.get((), Fraction(0))

    @property
    def is_infinite(self) -> bool:
        return abs(self.offset) >= INFINITY

    @property
    def is_whole(self) -> bool:
        factors = self.terms.values()
        return all(s.is_whole for s in self.symbols) and all(f.denominator == 1 for f in factors)

    @property
    def leading(self) -> Fraction:
        """The factor by which multiples of one polynomial can be told apart."""
        return self.terms[min(filter(None, self.terms))]

    def degree(self, counts: Callable[[Symbol], bool] = lambda _: True) -> int:
        return max((sum(map(counts, monomial)) for monomial in self.terms), default=0)

    def part_with(self, counts: Callable[[Symbol], bool]) -> Polynomial:
        return Polynomial({m: factor for m, factor in self.terms.items() if any(map(counts, m))})

    def slope(self, symbol: Symbol) -> Polynomial:
        terms = {}
        for monomial, factor in self.terms.items():
            if symbol in monomial:
                at = monomial.index(symbol)
                terms[monomial[:at] + monomial[at + 1 :]] = factor * monomial.count(symbol)
        return Polynomial(terms)

    def substitute(self, values: Mapping[Symbol, Polynomial]) -> Polynomial:
        if self.symbols.isdisjoint(values):
            return self
        parts = []
        for monomial, factor in self.terms.items():
            part = Polynomial({tuple(s for s in monomial if s not in values): factor})
            for symbol in monomial:
                part = part * values[symbol] if symbol in values else part
            parts.append(part)
        return total(parts)

    def evaluate(self, value_of: Callable[[Symbol], Fraction]) -> Fraction:
        result = Fraction(0)
        for monomial, factor in self.terms.items():
            for symbol in monomial:
                factor *= value_of(symbol)
            result += factor
        return result


def constant(value: Number) -> Polynomial:
    return Polynomial({(): Fraction(value)})


def decimal(value: float) -> Polynomial:
    """The number as the modeller wrote it: 0.1 is a tenth."""
    if abs(value) >= 1e240:
        return constant(INFINITY if value > 0 else -INFINITY)
    return constant(Fraction(repr(float(value))))


def single(*symbols: Symbol) -> Polynomial:
    return Polynomial({tuple(sorted(symbols)): Fraction(1)})


def total(parts: Iterable[Polynomial]) -> Polynomial:
    terms: dict[Monomial, Fraction] = {}
    for part in parts:
        for monomial, factor in part.terms.items():
            terms[monomial] = terms[monomial] + factor if monomial in terms else factor
    return Polynomial(terms)


def _lifted(value: Polynomial | Number) -> Polynomial:
    return value if isinstance(value, Polynomial) else constant(value)


ZERO, ONE = constant(0), constant(1)


def sources(polynomial: Polynomial) -> Iterator[Symbol]:
    """Its symbols, and at all depths those of their arguments. A constant has none that matter."""
    seen: set[Symbol] = set()
    pending = sorted(polynomial.symbols)
    while pending:
        if (symbol := pending.pop()) not in seen:
            seen.add(symbol)
            yield symbol
            if symbol.nature != "constant":
                pending += [inner for argument in symbol.arguments for inner in argument.symbols]


def unchanged(
    monomials: Iterable[Monomial], changes: Callable[[Polynomial], list[Polynomial]]
) -> list[Polynomial]:
    """Sums of the monomials for which all of `changes`, a linear map, are zero.

    This is Gaussian elimination. With the monomials in order of degree, multiples of what has
    been found are left out.
    """
    rows: list[tuple[tuple[int, Monomial], list[Polynomial], Polynomial]] = []
    found: list[Polynomial] = []
    spent: set[Symbol] = set()
    for monomial in monomials:
        if spent.intersection(monomial):
            continue
        candidate = single(*monomial)
        images = changes(candidate)
        for (position, pivot), row, origin in rows:
            if factor := images[position].terms.get(pivot):
                factor /= row[position].terms[pivot]
                images = [image - other * factor for image, other in zip(images, row, strict=True)]
                candidate -= origin * factor
        left = [
            (position, min(image.terms)) for position, image in enumerate(images) if image.terms
        ]
        if left:
            rows.append((left[0], images, candidate))
        else:
            found.append(candidate)
            spent.update(monomial if len(monomial) == 1 else ())
    return found
