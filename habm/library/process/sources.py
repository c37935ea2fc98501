"""Where new items come from."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from habm.formalism.declarations import Declaration
from habm.formalism.entity import Entity
from habm.formalism.events import Every, Guard, Rate
from habm.formalism.expressions import Expr, Value, as_list, describe_value
from habm.formalism.functions import ceil, floor, lookup, minimum, now, where
from habm.formalism.modes import Mode
from habm.formalism.structure import Population, create
from habm.formalism.variables import Param, Var
from habm.library.effects import NOTHING, Effect, add, assign
from habm.library.parts import declared_in, equals, is_number
from habm.library.process.chart import Chart
from habm.library.process.moves import Phase
from habm.library.process.stages import ONWARD, Holding, Hooks
from habm.library.process.waiting import Line

_IDLE = -1  # in place of a length, while no items are waiting to be counted


class Item(Entity):
    """An item with nothing of its own."""


def nth(values: Sequence[Any], position: Value) -> Value:
    texts = list(dict.fromkeys(value for value in values if isinstance(value, str)))
    if not texts:
        return lookup(position, range(len(values)), values)
    numbers = {text: k for k, text in enumerate(texts)}
    number = nth([numbers[value] for value in values], position)

    def among(low: int, high: int) -> Value:
        """By halves, so that many different texts do not nest deeply."""
        half = (low + high) // 2
        return (
            where(number < half, among(low, half), among(half, high)) if half > low else texts[low]
        )

    return among(0, len(texts))


class Source(Holding):
    """Creates members of a population, which wait here until the next stage has room.

    Items come at a ``rate`` (a Poisson stream; any expression), one ``interarrival`` time after
    another, ``at`` the times of a list or of ``{time: number}``, or ``on`` an event or a message,
    ``size`` of them each time. These can be combined. It stops at ``limit`` items. ``values`` are
    as for `create`, where a list has one value for each item in turn. ``reset`` is made once for
    each arrival, before the items exist.
    """

    _takes_items = False

    def __init__(
        self,
        population: Value = None,
        *,
        rate: Value = None,
        interarrival: Value = None,
        at: Iterable[float] | Mapping[float, int] | None = None,
        on: Value = None,
        size: Value = 1,
        limit: Value = None,
        values: Mapping[str, Value] | None = None,
        **hooks: Unpack[Hooks],
    ) -> None:
        super().__init__({"rate": rate, "interarrival": interarrival, "on": on}, **hooks)
        self.population = self._population_for(population)
        self._refuse(
            not self._settings.keys() & {"rate", "interarrival", "on"} and at is None,
            "never creates an item. Give it rate=, interarrival=, at= or on=.",
        )
        self._refuse("on_enter" in hooks, "has no option 'on_enter'. Write on_exit=.")
        self.created = Var(0)
        self._rate = None if rate is None else self._number("rate", rate)
        self._is_regular = is_number(interarrival)
        self._gap = None if interarrival is None else self._interarrival(interarrival)
        self._events = as_list(on)
        self._size, self._most = self._checked("size", size), self._limit("limit", limit)
        self._refuse(is_number(size) and size % 1 != 0, "needs a whole number for size=.")
        times = [] if at is None else self._timetable(at)
        self._times = sorted(times)
        if times:
            self._missed = Param(self._count_before(now))
            self._passed = Var(self._missed)
        self._is_timetabled = bool(times) and rate is interarrival is on is None
        for value in (values or {}).values():
            self._refuse_nan("values", *(value if _is_list(value) else [value]))
        self._given = {
            name: self._in_turn(name, list(value), times) if _is_list(value) else value
            for name, value in (values or {}).items()
        }
        shown = {"at": at is not None and _in_brief(self._times), "limit": limit}
        shown["size"] = None if equals(size, 1) else size
        shown |= {n: f"{len(v)} values" if _is_list(v) else v for n, v in (values or {}).items()}
        self._settings |= {n: v for n, v in shown.items() if v is not None and v is not False}

    def _population_for(self, given: Value) -> Value:
        if isinstance(given, Population):
            return given
        is_kind = getattr(given, "_is_kind", False)
        self._refuse(
            given is not None and not is_kind,
            f"needs a population or a kind of entity for its items, not {describe_value(given)}. "
            "Give its other options by name, as in Source(people, rate=2).",
        )
        return Population(given if is_kind else Item())

    def _interarrival(self, time: Value) -> Value:
        self._refuse(equals(time, 0), "needs an interarrival time above 0.")
        time = self._number("interarrival", time)
        if not self._is_regular:
            self._last, self._wait = Var(now), Var(time)
            self._require("interarrival", self._wait >= 0, "an interarrival time is negative")
        return time

    def _timetable(self, at: Any) -> list[float]:
        counts = list(at.values()) if isinstance(at, Mapping) else []
        times = list(at) if isinstance(at, Iterable) else [at]
        is_wrong = not all(is_number(n) and math.isfinite(n) for n in (*times, *counts))
        is_wrong = is_wrong or any(count < 0 or count % 1 for count in counts)
        problem = "needs plain numbers for at=, as in [0, 2.5] or {0: 3, 2.5: 1}."
        if self._refuse(is_wrong, problem):
            return []
        return list(map(float, np.repeat(times, list(map(int, counts)) or 1)))

    def _count_before(self, time: Value) -> Value:
        """As for `At`, times before the start do not occur."""
        times, counts = np.unique(self._times, return_index=True)
        position = ceil(lookup(time, times, range(len(times))))
        return where(time > times[-1], len(self._times), nth(list(counts), position))

    def _in_turn(self, name: str, values: list[Any], times: list[float]) -> Value:
        """With ``at`` alone, each value goes with the time that has its place in the list."""
        is_mixed = not (all(map(is_number, values)) or all(isinstance(v, str) for v in values))
        problem = f"has {len(values)} values of '{name}', one for each item,"
        if (
            self._problems
            or self._refuse(is_mixed or not values, f"needs plain numbers or strings for '{name}'.")
            or self._refuse(not equals(self._size, 1), f"{problem} so it cannot have a size=.")
            or self._refuse(
                self._is_timetabled and len(values) != len(times),
                f"{problem} but {len(times)} times.",
            )
        ):
            return 0
        if self._is_timetabled:
            return nth([values[k] for k in np.argsort(times, kind="stable")], self._passed)
        self._require(
            f"{name}_values",
            self.created <= len(values),
            f"it has run out of values of '{name}'. Give it limit={len(values)}",
        )
        return nth(values, self.created)

    def _origins(self) -> list[Declaration]:
        return [self.population]

    def _piles_up(self) -> bool:
        streams = [e for e in self._events if isinstance(e, Every | Rate)]
        has_no_end = bool(streams) or self._rate is not None or self._gap is not None
        elements = declared_in(self.population).values()
        can_die = any(isinstance(element, Mode) and element.final for element in elements)
        return has_no_end and self._most is None and not can_die

    def _destination(self, chart: Chart) -> Holding:
        """Items are created straight into a plain line that only such sources lead to."""
        line = chart.next[self, ONWARD]
        can_skip = (
            isinstance(feeder, Source)
            and is_number(feeder._size)
            and "on_exit" not in feeder._settings
            for feeder in chart.graph.predecessors(line)
        )
        return line if isinstance(line, Line) and line._is_plain() and all(can_skip) else self

    def _join(self, chart: Chart) -> None:
        if (front := self._destination(chart)) not in chart.fronts:
            chart.fronts.append(front)
        for event, effect in self._streams(chart):
            effect += self._arriving(chart, front)
            chart.edge(self, "arrive", event, effect, Phase.ARRIVALS, self._is_open())
        for event in self._events:
            chart.await_event(self, "inject", event, self._arriving(chart, front), self._is_open())
        if not is_number(self._size):  # it may be drawn, so the items are counted once they exist
            before = self._before(chart)
            counting = add(self.created, self.length - before) + assign(before, _IDLE)
            chart.edge(self, "count", Guard(before != _IDLE), counting, Phase.CLOCKS)

    def _before(self, chart: Chart) -> Any:
        return chart.part(self, "_length_before", lambda: Var(_IDLE))

    def _is_open(self) -> Value:
        return True if self._most is None else self.created + 1 <= self._most

    def _streams(self, chart: Chart) -> Iterable[tuple[Value, Effect]]:
        if self._rate is not None:
            yield Rate(self._rate), NOTHING
        if self._is_regular:  # a sum of equal times would drift
            start = chart.part(self, "_start", lambda: Param(now))
            yield Every(self._gap, first=start + self._gap), NOTHING
        elif self._gap is not None:
            later = add(self._last, self._wait) + assign(self._wait, self._gap)
            yield Guard((self._wait >= 0) & (now >= self._last + self._wait)), later
        if self._times:
            is_due = (self._passed < len(self._times)) & (now >= nth(self._times, self._passed))
            yield Guard(is_due), add(self._passed)

    def _arriving(self, chart: Chart, front: Holding) -> Effect:
        size = self._size
        if self._most is not None:
            size = minimum(size, floor(self._most) - self.created)
        effect = Effect(do=(create(self.population, size, **self._given).into(front.items, now),))
        for variable, value in self._reset.items():
            effect += assign(variable, value)
        if not is_number(self._size):
            return effect + assign(self._before(chart), self.length)
        gone = NOTHING if front is self else add(self.departures, size * self._counting)
        return effect + add(self.created, size) + gone

    def _moves(self, chart: Chart) -> None:
        if self in chart.fronts:
            super()._moves(chart)


def _is_list(value: Value) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str | Declaration | Expr)


def _in_brief(times: list[float]) -> str:
    """A timetable, which has a time for each item."""
    moments = len(set(times))
    when = f"time {times[0]:g}" if moments == 1 else f"{moments} times"
    return when if moments == len(times) else f"{when}, {len(times)} items"
