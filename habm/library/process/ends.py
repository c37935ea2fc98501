"""Where entities that exist already come into a process, and where items leave it."""

from typing import Unpack

from habm.formalism.declarations import Declaration, label, trail
from habm.formalism.events import Guard, InPort
from habm.formalism.expressions import Value, describe_value
from habm.formalism.structure import Population, destroy
from habm.library.effects import NOTHING, Effect, put, take, take_first
from habm.library.parts import any_of, is_same, item_of
from habm.library.process.batches import Batch, cannot_remove, unpacking
from habm.library.process.chart import Chart
from habm.library.process.moves import Move, Phase
from habm.library.process.paths import Paths
from habm.library.process.resources import seized
from habm.library.process.stages import ONWARD, Holding, Hooks, Stage


def _senders(port: Value) -> list[Declaration]:
    """The population or component that the messages at a port are about, if it is known."""
    return [] if isinstance(port, InPort) or "item" in port._fields else [trail(port)[0]]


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
        return _senders(self._port)

    def _join(self, chart: Chart) -> None:
        chart.fronts.append(self)
        first = next(door for door in chart.all(Enter) if is_same(door._port, self._port))
        if first is not self:
            raise self.mistake(
                f"waits for '{label(self._port)}', and so does '{label(first)}', but only one of "
                "them would get each message. Give each a port of its own."
            )

    def _finish(self, chart: Chart) -> None:
        item = item_of(self._port)
        is_outside = ~item.empty & ~any_of(*(queue.holds(item) for queue in chart.everywhere(self)))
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

    def _pulls_from(self, paths: Paths) -> list[Holding]:
        others = [stage for stage in paths.model.all(Holding) if stage is not self]
        return [paths.model.current(stage) for stage in self._stages] or others

    def _pulls_loads_of(self, paths: Paths) -> list[Stage]:
        senders = [label(sender) for sender in _senders(self._port)]
        return [batch for batch in paths.model.all(Batch) if label(batch.loads) in senders]

    def _pulls_anything(self) -> bool:
        return not _senders(self._port)

    def _moves(self, chart: Chart) -> None:
        if (self, ONWARD) in chart.next:
            super()._moves(chart)

    def _finish(self, chart: Chart) -> None:
        item, stages = item_of(self._port), self._pulls_from(chart)
        effect, is_there = NOTHING, []
        for process in dict.fromkeys(chart.processes[stage][0] for stage in stages):
            is_there.append(self._finds([s for s in stages if s in chart.processes[process]]))
            parting = take(item, chart.inside(process), *seized(chart, process))
            effect += parting.only_if(is_there[-1]) if self._stages else parting
        for stage in stages:
            effect += take(item, *stage._queues(chart), *chart.decisions.get(stage, ()))
        if (self, ONWARD) in chart.next:
            began = sum(queue.key(item) for queue in chart.everywhere(self))
            effect += put(chart.inside(self), item, began) + self._entering(chart, item)
        else:
            effect += Stage._entering(self, chart, item) + self._leaving(chart, item)
        if batches := [stage for stage in stages if isinstance(stage, Batch)]:
            is_packed = any_of(*(batch._packed.holds(item) for batch in batches))
            is_packed &= any_of(*is_there) if self._stages else True
            letting_out = unpacking(chart, self, batches, item) + effect
            chart.hear(self, "unpack", self._port, letting_out, is_packed)
        chart.hear(self, "withdraw", self._port, effect, any_of(*is_there))

    def _finds(self, stages: list[Holding]) -> Value:
        item = item_of(self._port)
        return any_of(*(queue.holds(item) for stage in stages for queue in stage._places()))


class End(Stage):
    """``stays`` has the time that each item spent in the process."""

    shown = ("departures",)
    statistics = ("mean_stay",)
    _ways = ()

    def __init__(self, **hooks: Unpack[Hooks]) -> None:
        super().__init__({}, **hooks)
        self._durations("stay")

    def _receive(self, chart: Chart, move: Move) -> None:
        began = chart.inside(self).key(move.item) if move.began is None else move.began
        effect = self._passing(chart, move.item) + self._observe(self.stays, began)
        chart.finish(move.plus(effect=effect + self._ending(chart, move.item)))

    def _ending(self, chart: Chart, item: Value) -> Effect:
        raise NotImplementedError


class Sink(End):
    """Removes each item from the model."""

    _removes_items = True

    def _ending(self, chart: Chart, item: Value) -> Effect:
        if not self._may_get_strangers(chart):
            return Effect(do=(destroy(item),))
        return put(chart.part(self, "_doomed"), item)

    def _may_get_strangers(self, chart: Chart) -> bool:
        doors = chart.beside(self, Enter)
        return not all(any(isinstance(o, Population) for o in door._origins()) for door in doors)

    def _join(self, chart: Chart) -> None:
        """Where removal may fail, it has an edge of its own, so that the fault names the sink."""
        if self._may_get_strangers(chart):
            doomed = chart.part(self, "_doomed")
            removal = take_first(doomed) + Effect(do=(destroy(doomed.first),))
            doc = cannot_remove(self, "End with an Exit")
            chart.edge(self, "_remove", Guard(doomed.length > 0), removal, Phase.CLOCKS, doc=doc)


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
        return take(item, chart.inside(self), *seized(chart, self))
