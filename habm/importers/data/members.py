"""Matches the columns of a table with the names of a model, and reads their values."""

import difflib
import math
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism.errors import ModelError, suggestion, warn
from habm.formalism.sorts import SORTS
from habm.importers.data.columns import Column
from habm.importers.data.tables import Table, key, remark, stem
from habm.importers.data.text import other_reading
from habm.units import UnreadableUnit, parse

_ALIKE = 0.8  # difflib's ratio, from which a column is taken for a misspelt name


def settable_names(kind: spec.Specification) -> list[str]:
    """What a row can set: not the members of a population, of which there are many."""
    variables = kind.variables_of("param", "draw", "stock", "var", "input")
    names = [variable.name for variable in variables if not spec.is_private(variable.name)]
    for name, component in kind.components.items():
        if not component.is_population:
            names += [f"{name}.{inner}" for inner in settable_names(component.kind)]
    return names if spec.ONLY_MODE in kind.modes and len(kind.modes) == 1 else [*names, "mode"]


def observable_names(kind: spec.Specification) -> Iterator[str]:
    for name in (*kind.variables, *kind.flows, *kind.edges, *kind.modes):
        if not spec.is_private(name) and name != spec.ONLY_MODE:
            yield name
    for name, component in kind.components.items():
        yield from [name] * component.is_population
        yield from (f"{name}.{inner}" for inner in observable_names(component.kind))


def match(
    table: Table,
    kind: spec.Specification,
    names: Sequence[str],
    taken: Collection[int] = (),
    given: Collection[str] = (),
) -> dict[str, int]:
    """The column of each name that has one. The others are left, unless they look misspelt."""
    exact = {name: k for k, name in enumerate(table.names) if k not in taken}
    found: dict[str, int] = {}
    for name in sorted(names, key=lambda name: name not in exact):
        position = table.find(name)
        if position is None or position in taken:
            continue
        if rivals := [other for other in found if found[other] == position]:
            if rivals[0] in exact:
                continue
            raise ModelError(
                f"The column {table.names[position]!r} of {table.grid.name} could be for "
                f"{rivals[0]!r} or {name!r} of {kind.name}. Say which with rename=."
            )
        found[name] = position
        refuse_other_unit(table, position, unit_of(kind, name))
    unset = {key(name): name for name in names if name not in found and name not in given}
    for position, title in enumerate(table.names):
        if position not in (*taken, *found.values()) and key(title) not in unset:
            for near in difflib.get_close_matches(stem(title), unset, 1, _ALIKE):
                raise ModelError(
                    f"{table.grid.name} has a column {title!r}, and {kind.name} has "
                    f"{unset[near]!r}. If they are the same, give rename={{{title!r}: "
                    f"{unset[near]!r}}}. If not, name the columns to use."
                )
    return found


def unit_of(kind: spec.Specification, name: str) -> str | None:
    return getattr(kind.find(kind.path_of(name)), "unit", None)


def refuse_other_unit(table: Table, position: int, unit: str | None) -> None:
    title = table.names[position]
    if not unit or remark(title) in ("", unit):
        return
    try:
        theirs, ours = parse(remark(title)), parse(unit)
    except UnreadableUnit:
        return
    is_same = math.isclose(theirs.scale, ours.scale) and theirs.zero == ours.zero
    if theirs.dimensions == ours.dimensions and not is_same:
        raise ModelError(
            f"{table.grid.name} has the column {title!r}, but the model takes it in {unit}. "
            "Convert it; or to take the numbers as they are, give it a name without a unit with "
            "rename=."
        )


def named_columns(table: Table, kind: spec.Specification, names: Sequence[str]) -> dict[str, int]:
    known = settable_names(kind)
    for name in names:
        if name not in known:
            raise ModelError(
                f"{kind.name} has no {name!r} that a column could set. {suggestion(name, known)} "
                "Give a column the model's name with rename=."
            )
        refuse_other_unit(table, table.position(name), unit_of(kind, name))
    return {name: table.position(name) for name in names}


def read_values(
    table: Table, kind: spec.Specification, positions: Mapping[str, int], also: Sequence[int] = ()
) -> tuple[dict[str, list[Any]], Table]:
    """A value for each name and row, and the table of those rows. They need numbers in ``also``."""
    paths = {name: kind.path_of(name) for name in positions}
    variables = {name: kind.find(path) for name, path in paths.items()}
    numeric = {
        name: variable
        for name, variable in variables.items()
        if isinstance(variable, spec.Variable) and SORTS[variable] != "string"
    }
    texts = [position for name, position in positions.items() if name not in numeric]
    columns = table.complete([*also, *(positions[name] for name in numeric)], texts)
    values: dict[str, list[Any]] = {}
    for name, position in positions.items():
        if name in numeric:
            values[name] = _within_range(columns[position], numeric[name])
        elif paths[name][-1] == "mode":
            values[name] = _modes(columns[position], kind.owner(paths[name]) or kind)
        else:
            values[name] = checked_texts(columns[position])
    return values, evolve(table, rows=next((c.rows for c in columns.values()), table.rows))


def _within_range(column: Column, variable: spec.Variable) -> list[float]:
    low, high = variable.range or (-math.inf, math.inf)
    low = max(low, 0) if variable.non_negative else low
    values = column.numbers()
    for k, value in enumerate(values):
        if not low <= value <= high:
            raise column.mistake(
                k, f"is outside the range ({low:g}, {high:g}) of {variable.name!r}."
            )
    return values


def _modes(column: Column, kind: spec.Specification) -> list[str]:
    texts, modes = column.texts(), {}
    for text in dict.fromkeys(texts):
        found = [text] if text in kind.modes else [m for m in kind.modes if key(m) == key(text)]
        if len(found) != 1:
            advice = suggestion(text, kind.modes)
            raise column.mistake(texts.index(text), f"is not a mode of {kind.name}. {advice}")
        modes[text] = found[0]
    return [modes[text] for text in texts]


def checked_texts(column: Column) -> list[str]:
    """A model compares strings exactly, so a slip in one would go unseen."""
    texts = column.texts()
    doubt = next(_doubts(column, dict.fromkeys(texts)), None)
    if doubt:
        warn(column.mistake(texts.index(doubt[0]), doubt[1]).problem)
    return texts


def _doubts(column: Column, texts: Collection[str]) -> Iterator[tuple[str, str]]:
    seen: dict[str, str] = {}
    for text in texts:
        plain = " ".join(unicodedata.normalize("NFKC", text).casefold().rstrip(".").split())
        if (first := seen.setdefault(plain, text)) != text:
            yield text, f"is nearly {first!r}, but the model will take them as different."
        if column.grid.is_page_assumed and (other := other_reading(text)):
            yield (
                text,
                f'is read as with encoding="cp1252". Give that, or "{other[0]}" if it is '
                f"{other[1]!r}.",
            )
