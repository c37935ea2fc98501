"""Dimensions, and expressions that have a value for each cell of some.

An array stands in an ordinary term as one leaf. So every operator and function works on arrays,
and an arrayed declaration puts each of its cells in the leaf's place.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np
import sympy
from attrs import frozen

from habm.formalism import terms
from habm.formalism.errors import Location, ModelError, here, listing, suggestion
from habm.formalism.expressions import Formula, Value, apply, describe_value, formula, number
from habm.formalism.terms import Term

MOST_CELLS = 100_000
MOST_SHOWN = 12  # numbers of a table, in a diagram

Cell = Mapping[str, str]  # a label for each dimension, by its name


@frozen(init=False)
class Dimension:
    """A name, and the labels of its cells. A whole number n gives the labels 0 to n - 1.

    ``age[1:]`` and ``age["young", "adult"]`` are parts of it.
    """

    name: str
    labels: tuple[str, ...]

    def __init__(self, name: str, labels: Iterable[object] | int) -> None:
        given = range(labels) if isinstance(labels, int) else labels
        if not isinstance(name, str) or isinstance(given, str) or not isinstance(given, Iterable):
            raise ModelError('Give a name and labels: Dimension("age", ["young", "old"]).')
        texts = tuple(map(str, itertools.islice(given, MOST_CELLS + 1)))
        if not 0 < len(set(texts)) == len(texts) <= MOST_CELLS:
            raise ModelError(f"'{name}' needs from 1 to {MOST_CELLS:,} labels, all different.")
        if unfit := [text for text in texts if not text or set(text) & set(",[]") or "._" in text]:
            raise ModelError(f"No label can be empty, or have , [ ] or ._ in it: {listing(unfit)}.")
        self.__attrs_init__(name, texts)

    def __len__(self) -> int:
        return len(self.labels)

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __getitem__(self, key: Any) -> "Dimension":
        if isinstance(key, slice):
            return Dimension(self.name, self.labels[key])
        return Dimension(
            self.name, map(self.label, key if isinstance(key, tuple | list) else [key])
        )

    def alias(self, name: str) -> "Dimension":
        """The same labels under another name, as for the two ends of a migration."""
        return Dimension(name, self.labels)

    def label(self, key: object) -> str:
        if str(key) not in self.labels:
            raise ModelError(f"'{self.name}' has no {key!r}. {suggestion(str(key), self.labels)}")
        return str(key)


Shape = tuple[Dimension, ...]


def shape(over: Value) -> Shape:
    given = tuple(over) if isinstance(over, tuple | list) else (over,)
    if not given or not all(isinstance(each, Dimension) for each in given):
        raise ModelError(f"Expected a Dimension, or a tuple of them, not {describe_value(over)}.")
    if len({each.name for each in given}) < len(given):
        raise ModelError(f"{spelt(given)} repeats a dimension. Use .alias(name) for the second.")
    if math.prod(map(len, given)) > MOST_CELLS:
        raise ModelError(
            f"{spelt(given)} has more than {MOST_CELLS:,} cells. For so many, use a Population."
        )
    return given


def spelt(over: Shape) -> str:
    return " × ".join(each.name for each in over) or "no dimension"


def cells(over: Shape) -> Iterator[Cell]:
    names = [each.name for each in over]
    return (dict(zip(names, labels, strict=True)) for labels in itertools.product(*over))


def joined(*shapes: Shape) -> Shape:
    """All their dimensions, in order of appearance. Those of one name must be the same."""
    found: dict[str, Dimension] = {}
    for each in itertools.chain(*shapes):
        if (first := found.setdefault(each.name, each)) != each:
            raise ModelError(
                f"The dimension '{each.name}' has {listing(first)} on one side and "
                f"{listing(each)} on the other. Take one part of both, as in x[{each.name}[1:]]."
            )
    return tuple(found.values())


class Cells(terms.Deferred):
    """An array within a term. One that is still there when the class is resolved is a mistake."""

    array: "Array"


class _Misplaced(Formula):
    """It fails as it is read, so the error gets the name and line of the element that has it."""

    def __init__(self, over: Shape) -> None:
        self.over = over

    @property
    def _term(self) -> NoReturn:
        raise ModelError(
            f"An array over {spelt(self.over)} stands where one value is needed. Pick a cell, sum "
            "it with sum_over(...), or use it in an AuxArray, a FlowArray or the like."
        )


class Array(Formula):
    """An expression with a value for each cell."""

    _depth, _size = 0, 1

    def __init__(
        self, over: Shape, read: Callable[[Cell], Value], written: Callable[[], Value]
    ) -> None:
        self.over, self._read, self._written = over, read, written

    def _at(self, cell: Cell) -> Value:
        return self._read(cell)

    def _as_written(self) -> Value:
        """For diagrams."""
        return self._written()

    @property
    def _term(self) -> Term:
        leaf = Cells(lambda _: _Misplaced(self.over))
        leaf.array = self
        return leaf

    def __getitem__(self, key: Any) -> Any:
        """One cell, or the array of those with these labels, or in these parts of dimensions."""
        keys = key if isinstance(key, tuple) else (key,)
        fixed, kept = {}, {each.name: each for each in self.over}
        for each, chosen in zip(self._meant_by(keys), keys, strict=True):
            if isinstance(chosen, Dimension | slice):
                kept[each.name] = each[chosen if isinstance(chosen, slice) else chosen.labels]
            else:
                fixed[each.name] = each.label(chosen)
                del kept[each.name]
        if not kept:
            return self._at(fixed)
        parts = [*fixed.values(), *(_span(d) for d in kept.values() if d not in self.over)]
        return self._view(tuple(kept.values()), lambda cell: {**cell, **fixed}, parts)

    def _meant_by(self, keys: Sequence[Any]) -> Shape:
        """A key for each dimension goes by its place. Fewer go by where they are found."""
        if len(keys) == len(self.over) and not any(isinstance(k, Dimension) for k in keys):
            return self.over
        meant: list[Dimension] = []
        for key in keys:
            if isinstance(key, Dimension):
                found = [each for each in self.over if each.name == key.name]
            else:
                found = [each for each in self.over if str(key) in each.labels]
            if len(found) != 1 or found[0] in meant:
                text = key.name if isinstance(key, Dimension) else str(key)
                advice = "" if found else suggestion(text, itertools.chain(*self.over)) + " "
                raise ModelError(
                    f"'{text}' does not pick one of the dimensions {spelt(self.over)}. {advice}"
                    "With one key for each dimension, : stands for all of its labels."
                )
            meant += found
        return tuple(meant)

    def swap(self, old: Dimension, new: Dimension) -> "Array":
        """The same cells, in order, under the name and labels of another dimension as long.

        So ``x[age[1:]].swap(age[1:], age[:-1])`` gives each age the value of the next.
        """
        if old not in self.over or len(shape(new)[0]) != len(old):
            raise ModelError(
                f"swap() needs one of {spelt(self.over)}, and another with as many labels."
            )
        labels = dict(zip(new, old, strict=True))
        over = shape([new if each == old else each for each in self.over])
        part = _span(new) if new.name == old.name else new.name
        return self._view(over, lambda c: {**c, old.name: labels[c[new.name]]}, [f"as {part}"])

    def _view(self, over: Shape, locate: Callable[[Cell], Cell], parts: list[str]) -> "Array":
        def written() -> Value:
            whole = self._as_written()
            return apply(terms.Numbered, whole, _words(parts)) if parts else whole

        return Array(over, lambda cell: self._at(locate(cell)), written)

    def sum(self, *over: Dimension) -> Any:
        """`sum_over` these dimensions, or all."""
        return sum_over(self, *over)


def _span(part: Dimension) -> str:
    return ", ".join(part) if len(part) < 4 else f"{part.labels[0]} … {part.labels[-1]}"


def _words(words: Iterable[str]) -> Formula:
    """For a formula that is only ever shown."""
    return Formula(terms.Builtin(", ".join(words)))


def shape_of(value: Value) -> Shape:
    """The dimensions of an expression, as far as no ``lambda self: ...`` hides them."""
    parts = terms.walk(value._term) if isinstance(value, Formula) else ()
    return joined(*(part.array.over for part in parts if isinstance(part, Cells)))


def written(value: Value) -> Value:
    """For diagrams: an expression with its arrays as their names, or a table as text."""
    if is_table(value):
        with suppress(TypeError, ValueError, ModelError):  # unless it is just numbers, in order
            table = np.array(value, dtype=float)
            if not hasattr(value, "keys") and table.size <= MOST_SHOWN:
                return str(table.tolist()).replace(".0,", ",").replace(".0]", "]")
        return "a table"

    def rule(part: Term) -> Term | None:
        if isinstance(part, Cells):
            return formula(part.array._as_written())._term
        if isinstance(part, terms.Deferred):
            return terms.Deferred(lambda self: written(part.value(self)))
        return None

    return Formula(terms.rewrite(formula(value)._term, rule))


def require_within(inner: Shape, over: Shape, location: Location | None = None) -> None:
    """A value may lack dimensions, and have more labels. Each cell must find just one value."""
    known = {each.name: each for each in over}
    for each in inner:
        if each.name not in known:
            raise ModelError(
                f"A value over {spelt(inner)} is given where the cells are over {spelt(over)}. "
                f"Sum it over '{each.name}', or pick one of its labels.",
                location,
            )
        if missing := [label for label in known[each.name] if label not in each.labels]:
            raise ModelError(f"A value over '{each.name}' has no {listing(missing)}.", location)


def is_table(value: Value) -> bool:
    is_sequence = isinstance(value, Mapping | list | tuple | range) or hasattr(value, "to_dict")
    return not isinstance(value, Formula) and (is_sequence or getattr(value, "ndim", 0) > 0)


def with_labels(table: Any) -> Any:
    """A pandas object as a dict of its rows, since its order must not count. Others stay."""
    if not hasattr(table, "to_dict"):
        return table
    return table.to_dict("index") if table.ndim == 2 else table.to_dict()


def spread(value: Value, over: Shape) -> Callable[[Cell], Value]:
    """What a number, an expression or a table gives to each cell."""
    if is_table(value):
        return _from_table(value, over)
    require_within(shape_of(value), over)
    term, location = formula(value)._term, here()

    def at(cell: Cell, term: Term = term) -> Value:
        def later(self: object, part: Term) -> Value:
            value = formula(part.value(self))
            require_within(shape_of(value), over, location)
            return at(cell, value._term)

        def rule(part: Term) -> Term | None:
            if isinstance(part, Cells):
                return formula(part.array._at(cell))._term
            if isinstance(part, terms.Deferred):
                return terms.Deferred(lambda self: later(self, part))
            # Each cell has its own noise, as it has its own draws.
            return terms.Noise(part.value) if isinstance(part, terms.Noise) and over else None

        return Formula(terms.rewrite(term, rule))

    return at


def _from_table(table: Any, over: Shape) -> Callable[[Cell], Value]:
    """Nested in the order of the dimensions, by place or by label. A row may be one value."""
    if not over:
        raise ModelError("This table is nested more deeply than there are dimensions.")
    first, rest = over[0], over[1:]
    table = with_labels(table)
    if isinstance(table, Mapping):
        rows: dict[str, Any] = {}
        for key, value in table.items():
            head, *tail = key if isinstance(key, tuple) and key else (key,)
            row = {**rows.get(str(head), {}), tuple(tail): value} if tail else value
            rows[first.label(head)] = row
        if missing := [label for label in first if label not in rows]:
            raise ModelError(f"This table has no value for {listing(missing)} of '{first.name}'.")
    elif len(table) != len(first):
        raise ModelError(
            f"This table has {len(table)} values for the {len(first)} labels of '{first.name}'."
        )
    else:
        rows = dict(
            zip(first, table.tolist() if isinstance(table, np.ndarray) else table, strict=True)
        )
    readers = {label: spread(row, rest) for label, row in rows.items()}
    return lambda cell: readers[cell[first.name]](cell)


def sum_over(value: Value, *over: Dimension) -> Any:
    """The sum of an arrayed expression across these dimensions, or parts of them, or else all."""
    whole = shape_of(value)
    across = shape(over) if over else whole
    names = {each.name for each in across}
    if not whole or not names <= {each.name for each in whole}:
        raise ModelError(
            f"A value over {spelt(whole)} cannot be summed over {spelt(across)}. Inside a lambda, "
            "write the sum there too: lambda self: sum_over(self.x)."
        )
    kept = tuple(each for each in whole if each.name not in names)
    read = spread(number(value), kept + across)

    totals: dict[tuple[str, ...], Formula] = {}

    def total(*labels: str) -> Formula:
        if labels not in totals:
            fixed = {each.name: label for each, label in zip(kept, labels, strict=True)}
            parts = [read({**fixed, **cell}) for cell in cells(across)]
            totals[labels] = apply(sympy.Add, *parts) if len(parts) > 1 else number(parts[0])
        return totals[labels]

    said = [each.name if each in whole else f"{each.name}[{_span(each)}]" for each in across]
    if not kept:
        return total()
    return Array(
        kept,
        lambda cell: total(*(cell[each.name] for each in kept)),
        lambda: apply(terms.Call, Formula(terms.PythonFunction(sum)), written(value), _words(said)),
    )
