"""A move takes an item out of one stage and into another. Each stage adds its share to it."""

from enum import IntEnum
from typing import Any

from attrs import evolve, frozen

from habm.formalism.expressions import Value
from habm.library.effects import NOTHING, Effect
from habm.library.parts import all_of


class Phase(IntEnum):
    """What happens first within an instant. After each step, it begins again at the top."""

    CLOCKS = 0  # the end of the warm-up, shifts and breakdowns
    MOVES = 1  # the furthest along go first, so that departures make room
    INTERRUPTIONS = 2
    PUSHING_IN = 3  # to a full line, one at a time, so that two do not count on the same victim
    TIMEOUTS = 4
    ARRIVALS = 5

    @property
    def order(self) -> float:
        """All are below 0, so that a modeller's own edges see the process at rest.

        A message has the order of its edge. Those that send one share an order, so that an item
        hears of each step before it takes the next, and are declared in their sequence.
        """
        return {Phase.CLOCKS: -0.9, Phase.ARRIVALS: -0.3}.get(self, -0.7)


@frozen(eq=False)
class Move:
    origin: Any  # the stage that the item leaves
    name: str
    item: Value
    ready: Value
    effect: Effect
    began: Value = None  # when the item came into the process, unless `Chart.inside` has that
    phase: Phase = Phase.MOVES
    passed: tuple[Any, ...] = ()  # the stages that it has gone straight through

    def plus(self, condition: Value = True, effect: Effect = NOTHING, way: str = "") -> "Move":
        name = f"{self.name}_{way}" if way else self.name
        ready = all_of(self.ready, condition)
        return evolve(self, name=name, ready=ready, effect=self.effect + effect)

    def not_before(self, phase: Phase) -> "Move":
        return evolve(self, phase=max(self.phase, phase))
