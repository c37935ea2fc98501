"""Periodic updates, which cost nothing while their unit is off."""

import math
from collections.abc import Mapping
from typing import Any

from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import Declaration, label
from habm.formalism.events import Every, Guard
from habm.formalism.expressions import Value, describe_value, formula
from habm.formalism.functions import floor, minimum, now, where
from habm.formalism.modes import Mode, On
from habm.formalism.variables import Param, Ref, Stock, Var
from habm.library.control.units import Unit
from habm.library.control.wiring import READING, WRITING, Wiring, worth_showing
from habm.library.parts import all_of, is_number

_MARGIN = 1e-9  # of a period: without one, `now > latest` would hold just after the same instant


class Update(Block):
    """Applies ``reset`` at each multiple of a period, while the unit is on.

    ``every`` is the period, or ``{mode: period}`` with no updates in the other modes. ``first``
    moves the grid. Without it, a run that starts at time 0 has no update then.

    If it is ``synchronous``, all objects read the state from before the instant, then all write.
    """

    def __init__(
        self,
        unit: Unit,
        every: Value,
        *,
        reset: Mapping[Any, Value] | None = None,
        out: Value = None,
        only_if: Value = True,
        first: Value = None,
        synchronous: bool = False,
        order: float | None = None,
    ) -> None:
        self._unit, self._every, self._first = Unit._read(self, unit), every, first
        self._reset, self._out, self._only_if = reset, out, only_if
        self._is_synchronous, self._order = synchronous, order

    def settings(self) -> Mapping[str, Value]:
        if isinstance(self._every, Mapping):
            periods = {f"in {label(mode)}": period for mode, period in self._every.items()}
        else:
            periods = {"every": self._every}
        return {
            **periods,
            **worth_showing({"synchronous": "yes" if self._is_synchronous else None}),
        }

    def arrows(self) -> list[tuple[Block, str, Block]]:
        return [(self._unit, "updates", self)]

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        wiring, unit = Wiring(self, model), model.current(self._unit)
        reset, order = self._reset, self._order or 0
        if self._is_synchronous:
            reset, order = self._put_aside(wiring), READING
        timers = self._timers(unit, wiring)
        latest = None
        if len({id(timer) for _, timer in timers}) > 1:  # a change of mode may bring a second due
            latest = wiring.add("_latest", Var(-math.inf))
            reset = {**(reset or {}), latest: now}
        for mode, timer in timers:
            is_new = True if latest is None else now - latest > _MARGIN * formula(timer.period)
            edge = (On if mode is None else mode.stay)(
                timer,
                only_if=all_of(is_new, self._only_if),
                out=self._out,
                reset=reset,
                order=order,
            )
            wiring.add("update" if mode is None else label(mode), edge)
        return wiring

    def _timers(self, unit: Unit, wiring: Wiring) -> list[tuple[Mode | None, Every]]:
        """A timer runs only in the modes that wait for it. Modes of one period share theirs."""
        periods: dict[Any, Value] = dict.fromkeys(unit._during or [None], self._every)
        if isinstance(self._every, Mapping):
            periods = dict(self._every)
            for mode in periods:
                if not isinstance(mode, Mode):
                    raise self.mistake(f"needs {{mode: period}}, but has {describe_value(mode)}.")
                if unit._during and label(mode) not in map(label, unit._during):
                    raise self.mistake(
                        f"has a period for '{label(mode)}', in which '{label(unit)}' is off."
                    )
        shared: dict[Any, Every] = {}
        timers = []
        for mode, period in periods.items():
            if is_number(period) and not 0 < period < math.inf:
                raise self.mistake(f"has the period {period:g}. It must be finite, and above 0.")
            key = ("number", period) if is_number(period) else id(period)
            if key not in shared:
                first = self._first
                if first is None:  # a run may start before time 0
                    born = wiring.add(f"_born_{len(shared)}", Param(now))
                    first = minimum(period, (floor(born / period) + 1) * period)
                    if is_number(period):
                        first = wiring.add(f"_first_{len(shared)}", Param(first))
                if unit._switch is not True:
                    first = where(unit._switch, first, math.inf)
                shared[key] = Every(period, first)
            timers.append((mode, shared[key]))
        return timers

    def _put_aside(self, wiring: Wiring) -> dict[Any, Value]:
        """The resets that note the new values, which another edge writes once all have read."""
        if self._out is not None or self._order is not None:
            raise self.mistake(
                "is synchronous, so it goes first in its instant and has neither order= nor out=. "
                "Send messages from a Rule that watches the new state."
            )
        is_pending = wiring.add("_is_pending", Var(False))
        reading: dict[Any, Value] = {is_pending: True}
        writing: dict[Any, Value] = {is_pending: False}
        for variable, value in (self._reset or {}).items():
            if not isinstance(variable, Var | Stock | Ref):
                raise self.mistake(
                    "is synchronous, so it can reset only a Var, a Stock or a Ref, but was given "
                    f"{describe_value(variable)}."
                )
            aside = Ref() if isinstance(variable, Ref) else Var(variable, unit=variable.unit)
            reading[wiring.add(f"_next_{label(variable)}", aside)] = value
            writing[variable] = aside
        wiring.add("_write", On(Guard(is_pending), reset=writing, order=WRITING))
        return reading
