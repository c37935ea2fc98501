"""`Data`: a table from a file or a DataFrame, and the parts of a model that can be made of it."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date
from itertools import pairwise
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from attrs import evolve

from habm.formalism.clocks import root_clock
from habm.formalism.declarations import time_unit_at_hand
from habm.formalism.entity import Entity, Kind, Model
from habm.formalism.errors import ModelError, listing
from habm.formalism.expressions import Value, describe_value
from habm.formalism.functions import now
from habm.formalism.specification import Specification
from habm.formalism.structure import Links, Population
from habm.importers.data import edges, members, options
from habm.importers.data.columns import Column
from habm.importers.data.files import grid_of_frame, locate, read_grids
from habm.importers.data.finding import find_table
from habm.importers.data.grids import MOST_ROWS
from habm.importers.data.tables import Layout, Table
from habm.importers.data.times import Timing
from habm.library.dynamics.lookups import Lookup
from habm.library.process.sources import Item, Source

if TYPE_CHECKING:
    import pandas as pd

_MOST_TEXTS = 20_000  # in a column of a timetable, where each becomes a branch of an expression

# Kept apart from the populations, so that a model is pickled without its files.
_ROWS_OF: WeakKeyDictionary[Population, Table] = WeakKeyDictionary()


class Data:
    """A table: a CSV file, an Excel workbook, a DataFrame or a dict of columns.

    What the file shows is detected. Where it could be read in two ways, the error names the option.

    Options:
        sheet, encoding, separator: where the cells are, and how they were saved.
        header: the number of the header's row, or a list of names if the file has none.
        skip: numbers of rows to leave out; -1 is the last.
        rename: ``{"name in the file": "name in the model"}``.
        blanks: ``{column: value}`` to fill empty cells, or "skip" to leave out their rows.
        decimal: "." or ",".
        time: the column of times, or those of a date and a time of day.
        dates: "day first", "month first", "year first", "excel", "unix" or a format of `strptime`.
        origin: the date, time of day or number in the file that is model time 0; or that
            and its model time, as in ``("2020-01-01", 2020)``.
        time_unit: that of times that are plain numbers; and the model's, if its class has none.
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | pd.DataFrame | pd.Series[Any] | Mapping[str, Any],
        *,
        sheet: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        header: int | Sequence[str] | None = None,
        skip: Collection[int] | None = None,
        rename: Mapping[str, str] | None = None,
        blanks: str | Mapping[str, object] | None = None,
        decimal: str | None = None,
        time: str | Sequence[str] | None = None,
        dates: str | None = None,
        origin: str | float | date | tuple[str | date, float] | None = None,
        time_unit: str | None = None,
    ) -> None:
        options.check(
            encoding=encoding, header=header, skip=skip, rename=rename, blanks=blanks,
            decimal=decimal, time=time, dates=dates, origin=origin, time_unit=time_unit,
        )  # fmt: skip
        if isinstance(source, str | os.PathLike):
            self._grids = read_grids(locate(source), sheet, separator, encoding)
        elif any(option is not None for option in (sheet, encoding, separator, header)):
            raise ModelError("sheet=, encoding=, separator= and header= are only for files.")
        else:
            self._grids = [grid_of_frame(source)]
        self._layout = Layout(
            header=header, skip=skip, rename=dict(rename or {}), decimal=decimal, blanks=blanks
        )
        moment, offset = origin if isinstance(origin, tuple) else (origin, 0)
        self._timing = Timing(
            time=time, dates=dates, origin=moment, offset=offset, time_unit=time_unit
        )

    def __repr__(self) -> str:
        return f"<Data from {' and '.join(grid.name for grid in self._grids)}>"

    def where(self, /, **values: object) -> Data:
        """The rows in which each of these columns has this value, or one of a list."""
        chosen = copy.copy(self)
        chosen._layout = evolve(self._layout, where=(*self._layout.where, *values.items()))
        return chosen

    def numbers(self, column: str) -> list[float]:
        """A column, as plain numbers."""
        table = self._table([column])
        (found,) = table.complete([table.position(column)]).values()
        return found.numbers()

    def texts(self, column: str) -> list[str]:
        """A column, as strings."""
        table = self._table([column])
        (found,) = table.complete([], [table.position(column)]).values()
        return members.checked_texts(found)

    def series(
        self, column: str, *, between: str = "linear", beyond: str = "hold", unit: str | None = None
    ) -> Lookup:
        """A column as it changes with the model's time. The options are those of `Lookup`."""
        table = self._table([column], self._timing.names)
        position = table.position(column)
        members.refuse_other_unit(table, position, unit)
        clock = self._timing.positions(table, [position])
        columns = table.complete([*clock, position])
        times = self._timing.read([columns[k] for k in clock], time_unit_at_hand())
        points = _points(columns[clock[-1]], times, columns[position].numbers())
        return Lookup(now, points, between=between, beyond=beyond, unit=unit, doc=_note(table))

    def lookup(
        self,
        x: Value,
        xs: str,
        ys: str,
        *,
        between: str = "linear",
        beyond: str = "hold",
        unit: str | None = None,
    ) -> Lookup:
        """A `Lookup` of the expression ``x``, whose points are in two columns."""
        table = self._table([xs, ys])
        first, second = table.position(xs), table.position(ys)
        members.refuse_other_unit(table, second, unit)
        columns = table.complete([first, second])
        points = _points(columns[first], columns[first].numbers(), columns[second].numbers())
        return Lookup(x, points, between=between, beyond=beyond, unit=unit, doc=_note(table))

    def population(self, member: Model, /, *columns: str, doc: str | None = None) -> Population:
        """One member for each row, in order.

        A column sets the param, initial value, input default or ``mode`` that has its name. Name
        ``columns`` to use just those, and to be told if one is missing.
        """
        entity = _configured(member, "population")
        kind = type(entity)._specification
        table = self._table(columns, () if columns else members.settable_names(kind))
        positions = _positions(table, kind, columns, entity._values)
        if not positions and members.settable_names(kind):
            raise ModelError(
                f"No column of {table.grid.name} sets anything of {kind.name}, which has "
                f"{listing(members.settable_names(kind))}. {table.heading} Give rename= or header=."
            )
        values, rows = members.read_values(table, kind, positions)
        population = Population(entity(**values), size=len(rows.rows), doc=doc or _note(table))
        _ROWS_OF[population] = rows
        return population

    def links(
        self,
        population: Population,
        source: str = "source",
        target: str = "target",
        /,
        *,
        ids: str | Iterable[object] | None = None,
        weight: str | None = None,
        directed: bool = False,
        doc: str | None = None,
    ) -> Links:
        """A link for each row, between the members whose ids are in two columns.

        ``ids`` is the column of the population's own table that has them, by default "id", or a
        list with an id for each member. ``weight`` is the column that weighs the links.
        """
        if not isinstance(population, Population):
            raise ModelError(f"links() needs a population, not {describe_value(population)}.")
        weighing = [] if weight is None else [weight]
        table = self._table([source, target, *weighing])
        ends = [table.position(source), table.position(target)]
        columns = table.complete(map(table.position, weighing), ends)
        weights = None if weight is None else columns[table.position(weight)]
        places, whose = _ids(population, ids)
        graph = edges.topology([columns[k] for k in ends], weights, places, whose, bool(directed))
        return Links(population, graph, doc=doc or _note(table))

    def arrivals(
        self,
        items: Population | Model | None = None,
        /,
        *columns: str,
        size: str | None = None,
        **more: Any,
    ) -> Source:
        """A `Source` that creates an item at the time of each row, or as many as in ``size``.

        Columns set the items' values, as for `population`. Further options are the source's.
        """
        given = items._member if isinstance(items, Population) else Item if items is None else items
        entity = _configured(given, "arrivals")
        kind, sizes = type(entity)._specification, [] if size is None else [size]
        maybe = [*self._timing.names, *(() if columns else members.settable_names(kind))]
        table = self._table([*columns, *sizes], maybe)
        counting = [table.position(name) for name in sizes]
        clock = self._timing.positions(table, [*counting, *map(table.find, columns)])
        values = more.pop("values", None) or {}
        positions = _positions(table, kind, columns, {**entity._values, **values}, clock + counting)
        own, rows = members.read_values(table, kind, positions, clock + counting)
        for name in (name for name in own if isinstance(own[name][0], str)):
            if len(set(own[name])) > _MOST_TEXTS:
                raise ModelError(
                    f"{table.grid.name} has {len(set(own[name])):,} different texts for {name!r}, "
                    f"and the limit in a timetable is {_MOST_TEXTS:,}. Number them, or name the "
                    "columns to use."
                )
        also = rows.complete(clock + counting)
        times = self._timing.read([also[k] for k in clock], time_unit_at_hand())
        order = _repeated(also[counting[0]]) if counting else range(len(times))
        own = {name: [column[k] for k in order] for name, column in own.items()}
        source = Source(items, at=[times[k] for k in order], values={**values, **own}, **more)
        source._doc = _note(table)
        return source

    def observations(self, model: Model, /, *columns: str) -> pd.DataFrame:
        """For `calibrate`: the columns that have names of the model, or else these, by model time.

        A blank is an observation that is missing.
        """
        import pandas as pd

        kind = type(_configured(model, "observations"))._specification
        names = [] if columns else list(members.observable_names(kind))
        table = self._table(columns, [*self._timing.names, *names])
        clock = self._timing.positions(table, [*map(table.find, columns)])
        positions = {name: table.position(name) for name in columns}
        for name, position in positions.items():
            members.refuse_other_unit(table, position, members.unit_of(kind, name))
        if not (positions := positions or members.match(table, kind, names, clock)):
            raise ModelError(
                f"No column of {table.grid.name} has a name of {kind.name}, such as "
                f"{listing(names)}. {table.heading} Give rename=, or name the columns to use."
            )
        found = table.complete(clock, sparse=positions.values())
        times = self._timing.read([found[k] for k in clock], root_clock(kind, "auto").unit)
        series = {name: found[position].numbers() for name, position in positions.items()}
        for name, values in series.items():
            if all(map(math.isnan, values)):
                raise ModelError(f"The column {name!r} of {table.grid.name} has no values.")
        return pd.DataFrame(series, pd.Index(times, name="time")).sort_index(kind="stable")

    def _table(self, needed: Sequence[str], maybe: Iterable[str] = ()) -> Table:
        for name in needed:
            if not isinstance(name, str):
                raise ModelError(f"Expected the name of a column, not {describe_value(name)}.")
        return find_table(self._grids, self._layout, needed, maybe)


def _note(table: Table) -> str | None:
    """For diagrams and reports, which should not tell the folders of their author."""
    return f"From {os.path.basename(table.grid.name)}" if table.grid.is_file else None


def _configured(model: Any, method: str) -> Entity:
    if not isinstance(model, Kind | Entity):
        raise ModelError(
            f"{method}() needs a kind of entity first, as in {method}(Person), not "
            f"{describe_value(model)}."
        )
    return model if isinstance(model, Entity) else model()


def _points(column: Column, xs: list[float], ys: list[float]) -> list[tuple[float, float]]:
    """In order of x. A row that is just repeated does no harm."""
    order = sorted(range(len(xs)), key=xs.__getitem__)
    for before, after in pairwise(order):
        if xs[before] == xs[after] and ys[before] != ys[after]:
            raise column.mistake(
                after,
                f"is also in row {column.row(before)}, with another value. If the table has "
                "several series, choose one with .where(column=value).",
            )
    return list({xs[k]: ys[k] for k in order}.items())


def _positions(
    table: Table,
    kind: Specification,
    columns: Sequence[str],
    given: Collection[str],
    taken: Collection[int] = (),
) -> dict[str, int]:
    names = members.settable_names(kind)
    positions = (
        members.named_columns(table, kind, columns)
        if columns
        else members.match(table, kind, names, taken, given)
    )
    for name in positions.keys() & given:
        raise ModelError(
            f"{name!r} of {kind.name} is given a value, and has a column in {table.grid.name} "
            "too. Take the value away, or name the columns to use."
        )
    return positions


def _ids(population: Population, ids: str | Iterable[object] | None) -> tuple[dict[str, int], str]:
    """Each id's member, and what to call the ids in a message."""
    if ids is not None and not isinstance(ids, str):
        if not isinstance(ids, Iterable):
            raise ModelError(f"ids= must be a column's name or a list, not {describe_value(ids)}.")
        listed, size = Data({"ids": list(ids)})._table(["ids"]), population._size
        if isinstance(size, int) and size != len(listed.rows):
            raise ModelError(f"ids= has {len(listed.rows):,} ids for {size:,} members.")
        return edges.places_of(listed.complete([], [0])[0]), "the ids="
    if (table := _ROWS_OF.get(population)) is None:
        raise ModelError(
            "This population is not from a table, so links() needs an id for each member: "
            "ids=range(size) if they count from 0, or ids=range(1, size + 1)."
        )
    if ids is None and table.find("id") is None:
        raise ModelError(
            f"{table.grid.name} has no column 'id'. {table.heading} Say which one the links refer "
            "to with ids=, or give a list such as ids=range(size)."
        )
    table = evolve(table, layout=evolve(table.layout, blanks=None))  # each member needs an id
    (column,) = table.complete([], [table.position(ids or "id")]).values()
    return edges.places_of(column), f"the ids in the column {column.name!r} of {table.grid.name}"


def _repeated(column: Column) -> list[int]:
    """The place of each row, once for each of its items."""
    sizes, total = column.numbers(), 0.0
    for k, size in enumerate(sizes):
        if size < 0 or size % 1:
            raise column.mistake(k, "is not a whole number that is 0 or more.")
        if (total := total + size) > MOST_ROWS:
            raise column.mistake(k, f"brings the arrivals past the limit of {MOST_ROWS:,}.")
    return [k for k, size in enumerate(sizes) for _ in range(int(size))]
