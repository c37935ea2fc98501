"""Params, stocks, flows and auxiliaries over dimensions.

Each cell is an ordinary element of the entity, with a name such as ``people[young,north]``.
"""

import math
import weakref
from collections.abc import Callable, Mapping
from typing import Any

from habm.formalism import terms
from habm.formalism.blocks import ClassBody
from habm.formalism.declarations import Declaration, set_label
from habm.formalism.expressions import Formula, Value, describe_value
from habm.formalism.variables import Aux, Flow, Param, Stock
from habm.library.dynamics.dimensions import (
    Array,
    Cell,
    Dimension,
    Shape,
    cells,
    is_table,
    joined,
    shape,
    shape_of,
    spelt,
    spread,
    with_labels,
    written,
)
from habm.library.parts import LibraryBlock, is_endless, is_number

_ARRAYS: "weakref.WeakValueDictionary[int, Arrayed]" = weakref.WeakValueDictionary()  # by id


class Arrayed(LibraryBlock, Array):
    """One element for each cell. ``over`` may be left out if the value has the dimensions."""

    def _declare(self, over: Shape, make: Callable[[Cell], Declaration], **settings: Value) -> None:
        self.over, _ARRAYS[id(self)] = over, self
        self._show(settings)
        self._cells = {self._suffix(cell): make(cell) for cell in cells(over)}
        for suffix, element in self._cells.items():
            set_label(element, suffix)
            if isinstance(label := vars(element).get("label"), str):
                vars(element).update(label=label + suffix)

    def _shape(self, value: Value, over: Value) -> Shape:
        if over is None and not shape_of(value):
            raise self.mistake("needs its dimensions. Give it over=, as in over=(age, region).")
        return shape(shape_of(value) if over is None else over)

    def _suffix(self, cell: Cell) -> str:
        return f"[{','.join(cell[each.name] for each in self.over)}]"

    def _at(self, cell: Cell) -> Value:
        element = self._cells[self._suffix(cell)]
        if not self._through:
            return element
        view = object.__new__(type(element))
        vars(view).update(vars(element), _through=(*self._through[:-1], element))
        return view

    def _as_written(self) -> Value:
        return Formula(terms.Mention(self))

    def settings(self) -> Mapping[str, Value]:
        return {"over": spelt(self.over)} | {n: written(v) for n, v in self._settings.items()}

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        name, names = model.name_of(self), model._names
        assert isinstance(names, dict)
        for key, array in list(_ARRAYS.items()):  # inherited formulas mention the overridden cells
            if names.get(key) == name:
                names.update({id(cell): name + suffix for suffix, cell in array._cells.items()})
        return {name + suffix: element for suffix, element in self._cells.items()}


class ParamArray(Arrayed):
    """A `Param` for each cell. The options, such as ``unit=`` and ``range=``, go to each."""

    def __init__(self, default: Value, over: Value = None, **options: Any) -> None:
        over = self._shape(default, over)
        value = spread(default, over)
        self._declare(over, lambda cell: Param(value(cell), **options), default=default)


class AuxArray(Arrayed):
    """An `Aux` for each cell."""

    def __init__(self, expr: Value, over: Value = None, **options: Any) -> None:
        over = self._shape(expr, over)
        value = spread(expr, over)
        self._declare(over, lambda cell: Aux(value(cell), **options), value=expr)


class StockArray(Arrayed):
    """A `Stock` for each cell."""

    def __init__(self, initial: Value = 0, over: Value = None, **options: Any) -> None:
        over = self._shape(initial, over)
        value = spread(initial, over)
        self._declare(over, lambda cell: Stock(value(cell), **options), initial=initial)


class FlowArray(Arrayed):
    """A `Flow` for each cell. Either end is an array of stocks, a part of one, or one stock.

    Its dimensions are ``over``, or those of whichever of the rate and the ends has them all. With
    ``along``, each cell of the source flows into the next one in that dimension.
    """

    def __init__(
        self,
        rate: Value,
        source: Value = None,
        target: Value = None,
        *,
        along: Dimension | None = None,
        over: Value = None,
        **options: Any,
    ) -> None:
        if along is not None:
            if not isinstance(source, Array) or target is not None or len(shape(along)[0]) < 2:
                raise self.mistake(
                    "has along=, which needs a source with two cells in it or more, and no target."
                )
            source, target = source[along[:-1]], source[along[1:]].swap(along[1:], along[:-1])
        ends = [end.over if isinstance(end, Array) else () for end in (source, target)]
        over = self._dimensions(shape_of(rate), ends) if over is None else shape(over)
        if not set(joined(*ends)) <= set(over):
            raise self.mistake(f"is over {spelt(over)}, but its ends over {spelt(joined(*ends))}.")
        value = spread(rate, over)

        def flow(cell: Cell) -> Declaration:
            start, end = (x._at(cell) if isinstance(x, Array) else x for x in (source, target))
            if start is end and start is not None:  # those who would move to where they are
                return Aux(0, unit=options.get("unit"))
            return Flow(value(cell), start, end, **options)

        self._declare(over, flow, rate=rate, along=along and along.name)
        if all(isinstance(element, Aux) for element in self._cells.values()):
            raise self.mistake("has the same cells for its source and target. Is along= missing?")

    def _dimensions(self, rate: Shape, ends: list[Shape]) -> Shape:
        over = joined(*ends)
        if not over and not rate:
            raise self.mistake("has no dimensions. Give it over=, or use a Flow.")
        names = {each.name for each in over}
        extra = tuple(each for each in rate if each.name not in names)
        if over and extra:
            raise self.mistake(
                f"has a rate over {spelt(rate)}, but its ends are over {spelt(over)}. Sum the rate "
                f"over {spelt(extra)}, or ask for a flow for each of its cells with over=."
            )
        if len(over) > max(map(len, (rate, *ends))):
            raise self.mistake(
                f"leads from {spelt(ends[0])} to {spelt(ends[1])}. Give both ends the same "
                f"dimensions, or the rate all of {spelt(over)}."
            )
        return shape(over or rate)


class AgeingChain(StockArray):
    """Cohorts along its first dimension, each of which passes into the next.

    ``times`` has the mean stay in each. The last cohort leaves by ``outflow``, for ``target`` if
    there is one, unless its time is ``None`` or infinite. Births and deaths are flows of your own.
    """

    def __init__(
        self, initial: Value, over: Value, times: Value, *, target: Value = None, **options: Any
    ) -> None:
        super().__init__(initial, over, **options)
        age, rest = self.over[0], self.over[1:]
        given = self._by_cohort(times, age)
        last = given[age.labels[-1]] if isinstance(given, dict) else given
        is_closed = is_endless(last)
        leaving = age[:-1] if is_closed else age
        if isinstance(given, dict):
            given = {label: given[label] for label in leaving}
        if is_closed and (target is not None or not isinstance(given, dict)):
            raise self.mistake("has no time for its last cohort, so nothing would leave it.")
        for time in given.values() if isinstance(given, dict) else [given]:
            if time is None or (is_number(time) and not 0 < float(time) < math.inf):
                raise self.mistake(f"has a time of {time}. It must be finite, and above 0.")
        is_listed = isinstance(given, dict) and all(map(is_number, given.values()))
        timed = leaving, *(() if is_listed or is_number(given) else rest)
        time = self.time = (ParamArray if is_listed or is_number(given) else AuxArray)(given, timed)
        self._time = ParamArray(time, range=(0, None))
        rate = self[leaving] / time
        if len(age) > 1:
            self.ageing = FlowArray(rate, self, along=age)
        if not is_closed:
            oldest = age.labels[-1], *[slice(None)] * len(rest)
            rate = self[oldest] / time[oldest[: len(timed)]]
            self.outflow = (FlowArray if rest else Flow)(rate, self[oldest], target)
        self._settings["times"] = (
            ", ".join(f"{t:g}" for t in given.values()) if is_listed else given
        )

    def _by_cohort(self, times: Value, age: Dimension) -> Value:
        if not is_table(times):
            return times
        if hasattr(times, "keys"):
            times = with_labels(times)
            times = {age.label(key): times[key] for key in times.keys()}
        elif len(times) == len(age):
            times = dict(zip(age, times, strict=True))
        if len(times) != len(age):
            raise self.mistake(
                f"needs a time for each of the {len(age)} cohorts of '{age.name}', not "
                f"{describe_value(times)}. The last may be None."
            )
        return times
