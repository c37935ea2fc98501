"""Where entities that exist already come into a process, and where items leave it."""

from typing import Unpack

from habm.formalism.declarations import Declaration, trail
from habm.formalism.events import InPort
from habm.formalism.expressions import Value, describe_value
from habm.formalism.structure import destroy
from habm.library.effects import NOTHING, Effect, put, take
from habm.library.parts import any_of, item_of
from habm.library.process.batches import Batch, unpacking
from habm.library.process.chart import Chart
from habm.library.process.moves import Move
from habm.library.process.resources import seized
from habm.library.process.stages import ONWARD, Holding, Hooks, Stage


class Enter(Holding):
    """Takes in entities that exist already: the sender of a message, or its field ``item``.

    They wait here until the next stage has room. One that is in the process already stays where it
    is, and its message is dropped.
    """

    shown = ()
    _takes_items = False

    def __init__(self, port: Value, **hooks: Unpack[Hooks]) -> None:
        super().__init__({"on": port}, **hooks)
        self._port = self._listens_to(port, "to hear of its items")
        self._takes_guests = isinstance(port, InPort)

    def _origins(self) -> list[Declaration]:
        is_sender = not self._takes_guests and "item" not in self._port._fields
        return [trail(self._port)[0]] if is_sender else []

    def _join(self, chart: Chart) -> None:
        chart.fronts.append(self)

    def _finish(self, chart: Chart) -> None:
        item = item_of(self._port)
        is_outside = ~item.empty & ~any_of(*(queue.holds(item) for queue in chart.everywhere()))
        chart.hear(self, "enter", self._port, self._entering(chart, item), is_outside)


class Withdraw(Holding):
    """Pulls an item out of the stage that it is in: the sender of a message, or its field ``item``.

    It gives up its place, its work and the units that it holds. If a path begins here, it follows
    that; if none does, it leaves the process and lives on. Given ``stages``, it is pulled out only
    of those, and not out of a load.
    """

    shown = ("departures",)
    _takes_items, _optional_ways = False, (ONWARD,)

    def __init__(self, port: Value, *stages: Holding, **hooks: Unpack[Hooks]) -> None:
        super().__init__({"on": port, "from": list(stages) or None}, **hooks)
        self._port, self._stages = self._listens_to(port, "to hear of its items"), stages
        for stage in stages:
            problem = f"is to pull items out of {describe_value(stage)}, where none stays."
            self._refuse(not isinstance(stage, Holding), problem)

    def _moves(self, chart: Chart) -> None:
        if (self, ONWARD) in chart.next:
            super()._moves(chart)

    def _finish(self, chart: Chart) -> None:
        item = item_of(self._port)
        others = [stage for stage in chart.all(Holding) if stage is not self]
        stages = [chart.model.current(stage) for stage in self._stages] or others
        effect = take(item, chart.inside, *seized(chart))
        if (self, ONWARD) in chart.next:
            began = sum(queue.key(item) for queue in chart.everywhere())
            effect += put(chart.inside, item, began) + self._entering(chart, item)
        else:
            effect += Stage._entering(self, chart, item) + self._leaving(chart, item)
        pulling = NOTHING
        for stage in stages:
            pulling += take(item, *stage._queues(chart), *chart.decisions.get(stage, ()))
        is_there = any_of(*(queue.holds(item) for stage in stages for queue in stage._places()))
        chart.hear(self, "withdraw", self._port, pulling + effect, is_there)
        if not self._stages and any(not batch._is_permanent for batch in chart.all(Batch)):
            is_packed = chart.inside.holds(item) & ~self.items.holds(item)
            port = unpacking(chart, self)
            chart.hear(
                self, "unpack", self._port, Effect(out=(port(item=item),)) + effect, is_packed
            )


class End(Stage):
    """``stays`` has the time that each item spent in the process."""

    shown = ("departures",)
    statistics = ("mean_stay",)
    _ways = ()

    def __init__(self, **hooks: Unpack[Hooks]) -> None:
        super().__init__({}, **hooks)
        self._durations("stay")

    def _receive(self, chart: Chart, move: Move) -> None:
        began = chart.inside.key(move.item) if move.began is None else move.began
        effect = self._passing(chart, move.item) + self._observe(self.stays, began)
        chart.finish(move.plus(effect=effect + self._ending(chart, move.item)))

    def _ending(self, chart: Chart, item: Value) -> Effect:
        raise NotImplementedError


class Sink(End):
    """Removes each item from the model."""

    _removes_items = True

    def _ending(self, chart: Chart, item: Value) -> Effect:
        return Effect(do=(destroy(item),))


class Exit(End):
    """Lets each item leave the process and live on. It gives back any units that it holds.

    ``port``, such as ``people.treated``, tells it so.
    """

    def __init__(self, port: Value = None, **hooks: Unpack[Hooks]) -> None:
        has_both = port is not None and hooks.get("on_exit") is not None
        if port is not None:
            hooks["on_exit"] = port
        super().__init__(**hooks)
        self._refuse(has_both, "has a port and on_exit=, which mean the same. Make one on_enter=.")

    def _ending(self, chart: Chart, item: Value) -> Effect:
        return take(item, chart.inside, *seized(chart))
