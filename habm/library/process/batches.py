"""Stages that pack items into a load, and unpack them again."""

from typing import Any, Unpack

from habm.formalism.aggregates import total
from habm.formalism.declarations import Declaration, label
from habm.formalism.entity import Entity
from habm.formalism.events import Guard, InPort, OutPort
from habm.formalism.expressions import Value, describe_value
from habm.formalism.functions import now
from habm.formalism.modes import On
from habm.formalism.structure import Couple, Population, create, destroy
from habm.formalism.variables import Aux, Queue, Var
from habm.library.effects import NOTHING, Effect, assign, put, take, take_first
from habm.library.parts import any_of, is_number, is_random
from habm.library.process.chart import Chart
from habm.library.process.moves import Move, Phase
from habm.library.process.paths import Layers
from habm.library.process.stages import ONWARD, Holding, Hooks, Stage

DEEPEST = 8  # loads within loads that a path is checked for


class Load(Entity):
    """Carries the items of a batch. ``size`` is how many were packed into it."""

    size = Var(0)
    contents = Queue()
    items_left, next_item = Aux(contents.length), Aux(contents.first)
    pack, unpack = InPort("item"), InPort("item")
    take_on = On(pack, reset={contents: contents.plus(pack.item), size: size + 1})
    hand_over = On(unpack, reset={contents: contents.without(unpack.item)})


class Batch(Holding):
    """Gathers ``size`` items, or those that come within ``timeout`` of the first, in a `Load`.

    The load goes on as one item, and an `Unbatch` lets the others out again. If the batch is
    ``permanent``, they are removed instead. ``into`` is a population of a subclass of `Load`. Items
    count as being here until their load has left.
    """

    def __init__(
        self,
        size: Value,
        *,
        timeout: Value = None,
        permanent: bool = False,
        into: Value = None,
        **hooks: Unpack[Hooks],
    ) -> None:
        super().__init__(
            {"size": size, "timeout": timeout, "permanent": permanent or None}, **hooks
        )
        self._refuse(is_number(size) and size < 1, "needs a size of 1 or more.")
        is_for_loads = isinstance(into, Population) and isinstance(into._member, Load)
        self._refuse(
            into is not None and not is_for_loads,
            f"needs a Population of a Load for into=, not {describe_value(into)}.",
        )
        self._redrawing = NOTHING
        if is_random(size := self._checked("size", size)):
            self.size = Var(size)
            self._redrawing = assign(self.size, size)
        else:
            self._amount("size", size)
        self._timeout, self._is_permanent = self._limit("timeout", timeout), permanent
        self.loads: Any = into if is_for_loads else Population(Load())
        self._filling = Queue()  # the load, keyed by when its first item came into the process
        self._loose = Queue()  # those of `items` that are not in it yet
        self._packed = Queue()  # the items in its loads, wherever those are
        self._packing = OutPort("item")
        self._loading = Couple(self._packing, self.loads.pack)

    def _origins(self) -> list[Declaration]:
        return [self.loads]

    def _room(self, chart: Chart) -> Value:
        return (self._filling.length == 0) & ((self.length < self.size) | (self.length == 0))

    def _entering(self, chart: Chart, item: Value) -> Effect:
        return put(self._loose, item) + super()._entering(chart, item)

    def _places(self) -> list[Value]:
        return [self.items, self._filling]

    def _beginners(self, chart: Chart) -> list[Value]:
        return [self._filling]

    def _queues(self, chart: Chart) -> list[Value]:
        return [self.items, self._loose, self._filling]

    def _join(self, chart: Chart) -> None:
        def loses_them(stage: Stage, layers: Layers) -> bool:
            is_end = chart.is_end(stage) or (isinstance(stage, Batch) and stage._is_permanent)
            return is_end and len(layers) > 1

        if not self._is_permanent and (route := chart.route(repacked, loses_them, self)):
            raise self.mistake(
                f"packs items that would never be let out: {route}. Put an Unbatch on that way, "
                "or write permanent=True."
            )
        if not self._is_permanent:
            self._watch_loads(chart)

    def _watch_loads(self, chart: Chart) -> None:
        """Nothing says where the items of a load that is lost should go, so the run must stop."""
        batches = [batch for batch in chart.all(Batch) if label(batch.loads) == label(self.loads)]
        is_under_way: Value = True
        if any(stage._pulls_anything() for stage in chart.stages):  # a load may leave, and live on
            queues = (q for batch in batches for q in (chart.inside(batch), batch._filling))
            is_under_way = any_of(*(queue.holds(self.loads) for queue in queues))
        carried = total(self.loads.items_left, where=is_under_way)
        chart.require(
            self,
            "loads",
            sum(batch._packed.length for batch in batches) <= carried,
            "a load was removed, or left the process, with items in it. Remove or withdraw those "
            "too, or lead the load to an Unbatch: Withdraw(loads.port) >> unbatch",
        )

    def _moves(self, chart: Chart) -> None:
        """The load has its items before it leaves, because messages go before conditions."""
        item, load, is_filling = self._loose.first, self._filling.first, self._filling.length > 0
        packing = take_first(self._loose) + put(self._packed, item)
        packing += Effect(out=(self._packing(item=item, to=load),))
        chart.edge(self, "pack", Guard(is_filling & (self._loose.length > 0)), packing, Phase.MOVES)
        leaving = take_first(self._filling) + self._leaving(chart, load)
        ready = is_filling & (self._loose.length == 0)
        chart.follow(
            self, ONWARD, Move(self, "leave", load, ready, leaving, self._filling.first_key)
        )
        self._see_off(chart)
        began = chart.inside(self).key(item)
        opening = Effect(do=(create(self.loads).into(self._filling, began),)) + self._redrawing
        can_open = ~is_filling & (self._loose.length > 0)
        chart.edge(self, "fill", Guard(can_open & (self.length >= self.size)), opening, Phase.MOVES)
        if self._timeout is not None:
            is_late = now >= self.items.first_key + self._timeout
            chart.edge(self, "time_out", Guard(can_open & is_late), opening, Phase.TIMEOUTS)

    def _see_off(self, chart: Chart) -> None:
        """Once a load has left, its items are struck off one by one, before anything else moves."""
        has_left = Guard((self._filling.length == 0) & (self.length > self._loose.length))
        effect = take_first(self.items) + self._observe(self.waits, self.items.first_key)
        effect += Effect(do=(destroy(self.items.first),) if self._is_permanent else ())
        doc = cannot_remove(self, "Leave out permanent=True") if self._is_permanent else None
        chart.edge(self, "_see_off", has_left, effect, Phase.CLOCKS, doc=doc)


def cannot_remove(stage: Stage, advice: str) -> str:
    return (
        f"the {type(stage).__name__} '{label(stage)}' cannot remove an item that is no member of a "
        f"population of its own network. {advice}"
    )


def repacked(stage: Stage, layers: Layers) -> Layers:
    """A batch adds a layer, or replaces one if it is permanent, and an unbatch takes one off."""
    if isinstance(stage, Batch):
        return (*(layers[:-1] if stage._is_permanent else layers[:DEEPEST]), False)
    return layers[:-1] if isinstance(stage, Unbatch) and len(layers) > 1 else layers


def unpacking(
    chart: Chart, stage: Stage, batches: list[Batch], item: Value, load: Value = None
) -> Effect:
    """Take an item out of a load of these batches: that one, or whichever has it."""
    port = chart.part(stage, "_unpacking", lambda: OutPort("item"))
    for number, loads in enumerate(dict.fromkeys(batch.loads for batch in batches)):
        coupling = Couple(port, loads.unpack, where=loads.contents.holds(port.item))
        chart.set(stage, f"_unloading_{number}", coupling)
    message = port(item=item) if load is None else port(item=item, to=load)
    return Effect(out=(message,)) + take(item, *(batch._packed for batch in batches))


class Unbatch(Holding):
    """Lets the items of each load go on, in the order in which they were packed."""

    def __init__(self, **hooks: Unpack[Hooks]) -> None:
        super().__init__({}, **hooks)

    def _room(self, chart: Chart) -> Value:
        return self.length == 0

    def _join(self, chart: Chart) -> None:
        def is_bare(stage: Stage, layers: Layers) -> bool:
            return stage is self and len(layers) == 1

        if route := chart.route(repacked, is_bare):
            raise self.mistake(
                f"can be reached by items that are no loads: {route}. Put a Batch before it, one "
                "that is not permanent."
            )

    def _moves(self, chart: Chart) -> None:
        load, has_load = self.items.first, self.length > 0
        item = load.next_item
        effect = unpacking(chart, self, chart.beside(self, Batch), item, load)
        effect += self._leaving(chart, item) + self._observe(self.waits, self.items.first_key)
        ready = has_load & (load.items_left > 0)
        chart.follow(self, ONWARD, Move(self, "leave", item, ready, effect))
        is_empty = Guard(has_load & (load.items_left == 0))
        chart.edge(self, "discard", is_empty, Effect(do=(destroy(load),)), Phase.MOVES)
