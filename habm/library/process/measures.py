"""What every block of a process has: its numbers, the rules for those, and its statistics."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from types import FunctionType
from typing import TYPE_CHECKING, Any

from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import Declaration
from habm.formalism.entity import Entity
from habm.formalism.expressions import Expr, Value, describe_value
from habm.formalism.functions import maximum, now, where
from habm.formalism.variables import Aux, Flow, Input, Observations, Param, Stock
from habm.library.effects import Effect, add, change
from habm.library.parts import LibraryBlock, declared_in, is_endless, is_number

if TYPE_CHECKING:
    from habm.library.process.chart import Chart

_QUANTILES = {"median": 0.5, "p90": 0.9, "p95": 0.95}


class Meter(Entity):
    """Integrates a level. As an entity of its own, it costs nothing while that level stays."""

    level = Input(0)
    area = Stock(0)
    gathering = Flow(level, target=area)


def ratio(amount: Value, base: Value, otherwise: Value = 0) -> Aux:
    return Aux(where(base > 0, amount / base, otherwise))


class Measured(LibraryBlock):
    """A block whose statistics count from the end of the warm-up."""

    def __init__(self, settings: Mapping[str, Value]) -> None:
        self._show(settings)
        self._problems: list[str] = []
        self._counting = Aux(True)
        self._began = Param(now)
        self._elapsed = Aux(maximum(now - self._began, 0))

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        """The first block of a class wires them all."""
        from habm.library.process.chart import Chart

        return Chart(model).elements if model.all(Measured)[0] is self else {}

    def _join(self, chart: Chart) -> None:
        """Add to the chart what depends on the other blocks."""

    def _finish(self, chart: Chart) -> None:
        """Likewise, once all the moves are known."""

    def _refuse(self, is_wrong: bool, problem: str) -> bool:
        """The mistake is raised once the block has its name, so its `__init__` must carry on."""
        if is_wrong:
            self._problems.append(problem)
        return is_wrong

    def _checked(self, name: str, value: Value) -> Value:
        """An expression, or a finite number that is not negative."""
        if is_number(value):
            problem = f"has {name}={value:g}. It must be a finite number, and not negative."
            return 1 if self._refuse(not 0 <= value < math.inf, problem) else value
        return self._expression(name, value)

    def _expression(self, name: str, value: Value) -> Value:
        is_lambda = isinstance(value, FunctionType) and value.__code__.co_argcount == 1
        is_lambda = is_lambda and value.__module__ != "habm.random"
        problem = f"needs a number or an expression for {name}=, not {describe_value(value)}."
        is_sound = isinstance(value, Expr | numbers.Real) or is_lambda
        return 1 if self._refuse(not is_sound, problem) or self._refuse_nan(name, value) else value

    def _refuse_nan(self, name: str, *values: Value) -> bool:
        has_nan = any(is_number(value) and value != value for value in values)
        return self._refuse(has_nan, f"has NaN for {name}=. Give it a number.")

    def _number(self, name: str, value: Value) -> Value:
        """A plain number becomes a param, so that an experiment can vary it."""
        if is_number(value := self._checked(name, value)):
            setattr(self, name, value := Param(value, range=(0, None)))
        return value

    def _amount(self, name: str, value: Value) -> Value:
        """Likewise, for what is the same for all items, and is watched all the time."""
        if is_number(value := self._checked(name, value)):
            return self._number(name, value)
        setattr(self, name, amount := Aux(value))
        self._require(name, amount >= 0, f"{name}= is negative. It must be 0 or more")
        return amount

    def _limit(self, name: str, value: Value) -> Value:
        """Likewise, or None if there is no limit."""
        return None if is_endless(value) else self._amount(name, value)

    def _average(self, name: str, level: Value) -> Aux:
        """Over time."""
        meter: Any = Meter(level=where(self._counting, level, 0))
        setattr(self, f"_{name}_meter", meter)
        return ratio(meter.area, self._elapsed, level)

    def _durations(self, name: str) -> Observations:
        """``waits``, with ``mean_wait`` and the rest. Those are 0 until there is one."""
        seen = Observations()
        setattr(self, f"{name}s", seen)
        setattr(self, f"mean_{name}", ratio(seen.total, seen.count))
        setattr(self, f"longest_{name}", Aux(maximum(seen.largest, 0)))
        for label, share in _QUANTILES.items():
            setattr(self, f"{label}_{name}", Aux(where(seen.count > 0, seen.quantile(share), 0)))
        return seen

    def _count(self, counter: Value) -> Effect:
        return add(counter, self._counting)

    def _observe(self, seen: Value, since: Value) -> Effect:
        return change(seen, lambda old: old.plus(now - since)).only_if(self._counting)


def _has_a_process(part: Declaration) -> bool:
    return isinstance(part, Measured) or any(map(_has_a_process, declared_in(part).values()))


class WarmUp(Block):
    """The statistics of all the stages and pools in its network begin this long after the start."""

    def __init__(self, duration: Value) -> None:
        self.duration = Param(duration, range=(0, None))

    def settings(self) -> Mapping[str, Value]:
        return {"duration": self.duration.default}

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        duration = self.duration.default
        if is_number(duration) and not 0 <= duration < math.inf:
            raise self.mistake(f"lasts {duration:g}. It must be finite, and not negative.")
        if model.all(WarmUp)[0] is not self:
            raise self.mistake("is the second in its network. One serves all the stages.")
        if not model.all(Measured) and any(map(_has_a_process, model.all(Declaration))):
            raise self.mistake(
                "does not reach into components. Declare it in the class with the stages."
            )
        return {}
