"""Stages in which items wait: for their turn, or for a time."""

from __future__ import annotations

from typing import Unpack

from habm.formalism.expressions import Value
from habm.formalism.functions import now
from habm.formalism.variables import Queue, Var
from habm.library.effects import Effect, change, take
from habm.library.parts import all_of, any_of, is_endless, item_of
from habm.library.process.chart import Chart
from habm.library.process.moves import Move, Phase
from habm.library.process.stages import ONWARD, Holding, Hooks, Way
from habm.library.process.work import Work, prolong


class LineOptions(Hooks, total=False):
    capacity: Value
    priority: Value
    last_first: bool
    timeout: Value
    balk: Value


class Line(Holding):
    """Items wait here until the next stage has room.

    The lowest ``priority`` goes first, and of equals the first to come, or with ``last_first`` the
    last. A line that is at its ``capacity`` holds back the stage before it; but if a path begins at
    ``line.balked``, items take that instead, as do those for which ``balk`` is true. One that has
    waited for its ``timeout`` leaves by ``line.timed_out``.
    """

    statistics = ("mean_length", "mean_wait", "utilisation")

    def __init__(
        self,
        capacity: Value = None,
        *,
        priority: Value = None,
        last_first: bool = False,
        timeout: Value = None,
        balk: Value = None,
        **hooks: Unpack[Hooks],
    ) -> None:
        settings = {"priority": priority, "last_first": last_first or None}
        super().__init__({**settings, "timeout": timeout, "balk": balk}, capacity, **hooks)
        self._priority = None if priority is None else self._expression("priority", priority)
        self._balk = None if balk is None else self._expression("balk", balk)
        self._last_first = last_first
        if priority is not None or last_first:
            self._since = Queue()
        self.balked, self.timed_out = Way(self, "balked"), Way(self, "timed_out")
        if capacity is not None or balk is not None:
            self._ways += ("balked",)
            self._optional_ways += ("balked",) if balk is None else ()
            self.balks = Var(0)
        self._timeout = None
        if timeout is not None:
            self._timeout = timeout if is_endless(timeout) else self._number("timeout", timeout)
            self._ways += ("timed_out",)
            self._deadlines, self.timeouts = Queue(), Var(0)

    def _is_plain(self) -> bool:
        """Whether coming in means no more than joining the end of `items`."""
        options = {"capacity", "timeout", "balk", "on_enter"}
        return self._since is self.items and not (self._reset or options & set(self._settings))

    def _first_priority(self) -> Value:
        return 0 if self._priority is None else self.items.first_key

    def _can_go(self, chart: Chart) -> Value:
        """Whether any item that came to the empty line would leave it at once."""
        return chart.room_after(self)

    def _has_place(self, chart: Chart, can_go: Value = None) -> Value:
        if self._capacity is None:
            return True
        can_go = self._can_go(chart) if can_go is None else can_go
        return any_of(super()._room(chart), all_of(self.length == 0, can_go))

    def _room(self, chart: Chart) -> Value:
        has_place = self._has_place(chart)
        if (self, "balked") not in chart.next:
            return has_place
        elsewhere = chart.room_after(self, "balked")
        return any_of(has_place, elsewhere) if self._balk is None else elsewhere

    def _receive(self, chart: Chart, move: Move) -> None:
        joining = self._joining(chart, move.item, self._priority_of(chart, move.item))
        self._admit(chart, move, joining, self._has_place(chart))

    def _priority_of(self, chart: Chart, item: Value) -> Value:
        return 0 if self._priority is None else chart.about(self._priority, item)

    def _admit(
        self, chart: Chart, move: Move, joining: Effect, has_place: Value, can_push: Value = False
    ) -> None:
        """An item that ``can_push`` needs no place, because it will not have to wait."""
        is_willing: Value = True
        if self._balk is not None:
            move, balks = chart.decide(move, self, chart.about(self._balk, move.item))
            is_willing = balks == 0
        joins = all_of(is_willing, move.origin is self or has_place)  # it takes its own place
        chart.settle(move.plus(joins, joining))
        if can_push is not False:
            move, pushes = move.not_before(Phase.PUSHING_IN), all_of(is_willing, can_push)
            chart.settle(move.plus(~joins & pushes, joining, "pushing_in"))
            joins = joins | pushes
        if (self, "balked") in chart.next and joins is not True:
            chart.follow(self, "balked", move.plus(~joins, self._count(self.balks), "balked"))

    def _joining(self, chart: Chart, item: Value, key: Value) -> Effect:
        effect = self._entering(chart, item)
        if self._since is not self.items:
            effect += change(
                self.items, lambda old: (old.ahead if self._last_first else old.plus)(item, key)
            )
        if self._timeout is not None:
            patience = chart.about(self._timeout, item)
            effect += change(self._deadlines, lambda old: old.after(item, patience))
        return effect

    def _notes(self, chart: Chart) -> list[Value]:
        return super()._notes(chart) + ([] if self._timeout is None else [self._deadlines])

    def _moves(self, chart: Chart) -> None:
        self._turns(chart)
        if self._timeout is not None:
            item = self._deadlines.first
            is_late = (self._deadlines.length > 0) & (now >= self._deadlines.first_key)
            effect = take(item, *self._queues(chart)) + self._count(self.timeouts)
            move = chart.move(self, "time_out", item, is_late, effect, self._since.key(item))
            chart.follow(self, "timed_out", move.not_before(Phase.TIMEOUTS))

    def _turns(self, chart: Chart) -> None:
        """The moves of those whose turn has come."""
        super()._moves(chart)


class Delay(Holding):
    """Keeps each item for ``time``, which is evaluated as it comes in.

    One that is done stays, and takes up a place, until the next stage has room. A message at the
    port ``finish`` ends the time of its sender, or of its field ``item``; with that, ``time`` may
    be left out. One at ``add_work`` adds its field ``work`` to the time.
    """

    statistics = ("mean_length", "utilisation")

    def __init__(
        self,
        time: Value = None,
        capacity: Value = None,
        *,
        finish: Value = None,
        add_work: Value = None,
        **hooks: Unpack[Hooks],
    ) -> None:
        super().__init__({"time": time}, capacity, **hooks)
        self._work = Work(self, time, finish, add_work)
        self._since = Queue()

    def _join(self, chart: Chart) -> None:
        self._work.hear_of_finish(chart, self.items)
        if (port := self._work.add_work) is not None:
            item = item_of(port)
            effect = prolong(self.items, item, port.work)
            chart.hear(self, "add_work", port, effect, self.items.holds(item))

    def _entering(self, chart: Chart, item: Value) -> Effect:
        time = chart.about(self._work.time, item)
        timing = change(self.items, lambda old: old.after(item, time))
        return timing + super()._entering(chart, item)

    def _moves(self, chart: Chart) -> None:
        chart.follow(self, ONWARD, self._first_leaves(chart, "finish", now >= self.items.first_key))
