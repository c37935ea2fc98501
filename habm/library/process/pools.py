"""Pools of units, with their hours and breakdowns."""

import math
from collections.abc import Mapping
from typing import Any

from habm.formalism.aggregates import count
from habm.formalism.entity import Entity
from habm.formalism.events import After, At, Every, Guard
from habm.formalism.expressions import Value
from habm.formalism.functions import floor, index, maximum, minimum, now, where
from habm.formalism.modes import Mode
from habm.formalism.structure import Population
from habm.formalism.variables import Aux, Draw, Param, Var
from habm.library.effects import add, assign
from habm.library.parts import is_fixed, is_number
from habm.library.process.chart import Chart
from habm.library.process.measures import Measured, ratio
from habm.library.process.moves import Phase


def _unit(**times: Value) -> Entity:
    """Each pool declares its own kind, so that a fault of a unit is told at the pool's line."""

    class Unit(Entity):
        """One unit of a pool that breaks down."""

        time_to_failure, repair_time = Draw(1), Draw(1)
        working, broken = Mode(), Mode()
        fail = working.to(broken, After(time_to_failure), order=Phase.CLOCKS.order)
        mend = broken.to(working, After(repair_time), order=Phase.CLOCKS.order)

    return Unit(**times)


class Pool(Measured):
    """Units that are all alike, such as nurses or machines.

    ``size`` may be any expression. With ``shifts``, which is ``{time: units}`` and repeats each
    ``period``, work that is under way when units go off duty is finished, unless ``interrupt``.
    Each unit breaks down after ``time_to_failure``, busy or not, and is away for ``repair_time``;
    that interrupts work if no other unit is free.
    """

    shown = ("in_use", "available")
    statistics = ("utilisation",)

    def __init__(
        self,
        size: Value = None,
        *,
        shifts: Mapping[float, float] | None = None,
        period: float | None = None,
        interrupt: bool = False,
        time_to_failure: Value = None,
        repair_time: Value = None,
    ) -> None:
        failures = {"time_to_failure": time_to_failure, "repair_time": repair_time}
        super().__init__({"size": size, "period": period, **failures})
        self._refuse(
            (size is None) == (not shifts), "needs a size, or shifts={time: units}, and not both."
        )
        self._refuse(period is not None and not shifts, "has a period=, but no shifts=.")
        self._shifts, self._period = self._checked_shifts(shifts, period) if shifts else {}, period
        if self._shifts:
            self._settings["shifts"] = ", ".join(f"{n} from {t}" for t, n in self._shifts.items())
            self._most: Value = max(self._shifts.values())
            self.size = Aux(self._most)
            self.on_duty: Value = Var(self._on_duty_at_first())
        else:
            self._most = self._checked("size", size)
            self.on_duty = Aux(self._amount("size", self._most))
        # A pool with no units at all is closed, which is no mistake.
        closed_or_size = where(self.size > 0, self.size, math.inf)
        self._largest = Aux(closed_or_size if is_fixed(self._most) else math.inf)
        self._breaks = time_to_failure is not None or repair_time is not None
        self._interrupts = interrupt
        self._counts_overtime = bool(self._shifts) and self._breaks and not interrupt
        if self._counts_overtime:
            self._overtime = Var(0)  # the units that stay on after their shift, to finish work
        broken: Value = 0
        if self._breaks:
            self._refuse(
                time_to_failure is None or repair_time is None,
                "needs both time_to_failure= and repair_time=, or neither.",
            )
            self._refuse(
                not is_fixed(self._most),
                "has units that break down, so its size can read only params. To vary the number "
                "on duty, use shifts=.",
            )
            unit = _unit(**{name: self._number(name, time) for name, time in failures.items()})
            self.units: Any = Population(unit, size=self._most if self._shifts else self.size)
            broken = count(self.units.broken & (index < self.on_duty))
        self.broken = Aux(broken)
        self.available = Aux(self.on_duty - self.broken)
        self.in_use = Aux(0)  # until the chart says who uses it
        self.free = Aux(maximum(self.available - self.in_use, 0))
        self.mean_in_use = self._average("use", self.in_use)
        self.mean_available = self._average("availability", self.available)
        self.utilisation = ratio(self.mean_in_use, self.mean_available)

    def _checked_shifts(self, shifts: Any, period: Any) -> dict[float, float]:
        numbers: list[Any] = (
            [*shifts, *shifts.values(), period or 0] if isinstance(shifts, Mapping) else [None]
        )
        is_wrong = not all(is_number(number) and math.isfinite(number) for number in numbers)
        if self._refuse(is_wrong, "needs plain numbers for shifts={time: units} and period=."):
            return {}
        self._refuse(min(shifts.values()) < 0, "has a negative number of units in a shift.")
        is_outside = period is not None and not 0 <= min(shifts) <= max(shifts) < period
        self._refuse(is_outside, "has a shift that begins outside its period, which runs from 0.")
        return dict(sorted(shifts.items()))

    def _on_duty_at_first(self) -> Value:
        """Before the first shift of a period, the last one is still on."""
        units: Value = list(self._shifts.values())[-1] if self._period else 0
        for time, number in self._shifts.items():
            units = where((now % self._period if self._period else now) >= time, number, units)
        return units

    def _join(self, chart: Chart) -> None:
        for number, (time, units) in enumerate(self._shifts.items(), start=1):
            effect = assign(self.on_duty, units)
            if self._counts_overtime:
                effect += add(self._overtime, maximum(self.on_duty - units, 0))
            chart.edge(self, f"shift_{number}", self._begins(chart, time), effect, Phase.CLOCKS)
        if self._counts_overtime:
            excess = maximum(self.in_use - self.available, 0)
            leaving = assign(self._overtime, excess)
            chart.edge(self, "_go_home", Guard(self._overtime > excess), leaving, Phase.CLOCKS)

    def _begins(self, chart: Chart, time: float) -> Value:
        """`Every` has no times before its first, and a run may start before 0."""
        if not self._period:
            return At(time)
        start = chart.part(self, "_start", lambda: Param(now))
        periods = minimum(floor(start / self._period), 0)
        return Every(self._period, first=time + periods * self._period)

    def _is_steady(self) -> bool:
        return is_fixed(self._most) and not (self._shifts or self._breaks)

    def _is_overdrawn(self) -> Value:
        """Whether work must stop, because more units are in use than there are."""
        if not (self._breaks or self._interrupts):
            return False
        present = self.available + self._overtime if self._counts_overtime else self.available
        return self.in_use > present
