"""A service: items wait for units, keep them while they are worked on, and give them back."""

from __future__ import annotations

import math
from typing import Any, Unpack

from habm.formalism.aggregates import pick, smallest, total
from habm.formalism.blocks import Block
from habm.formalism.entity import Entity
from habm.formalism.events import Guard
from habm.formalism.expressions import Value
from habm.formalism.functions import maximum, now, where
from habm.formalism.structure import Population, create, destroy
from habm.formalism.variables import Aux, Queue, Ref, Var
from habm.library.effects import Effect, change, put, take, take_first
from habm.library.parts import all_of, any_of, equals, is_number, item_of
from habm.library.process.chart import Chart
from habm.library.process.measures import ratio
from habm.library.process.moves import Move, Phase
from habm.library.process.pools import Pool
from habm.library.process.resources import Seize, users, workers
from habm.library.process.stages import ONWARD, Way
from habm.library.process.waiting import Line, LineOptions
from habm.library.process.work import Work, prolong


class Ticket(Entity):
    """Stands for an item in service. An aggregate can run over these, as it cannot over a queue."""

    bearer = Ref()


class Service(Seize):
    """Items wait for one of its ``servers``, or for units of a ``pool``, and keep it for ``time``.

    It has the options of `Line` and `Seize`. Its ``length`` and ``waits`` are those of its line.
    ``time`` is evaluated as work begins. Work that is interrupted goes back to the line, before its
    equals, and keeps what was left of it; but if a path begins at ``service.preempted``, the item
    takes that instead. ``on_start`` and ``on_interrupt`` are ports that hear of those moments, and
    ``finish`` and ``add_work`` are as for `Delay`.
    """

    shown = ("length", "busy")
    _keeps_units = False
    _ways, _optional_ways = (ONWARD, "preempted"), ("preempted",)

    def __init__(
        self,
        time: Value = None,
        servers: Value = None,
        *,
        pool: Value = None,
        units: Value = 1,
        preempt: bool = False,
        finish: Value = None,
        add_work: Value = None,
        on_start: Value = None,
        on_interrupt: Value = None,
        **options: Unpack[LineOptions],
    ) -> None:
        Line.__init__(self, **options)
        if isinstance(servers, Pool | dict) and pool is None:
            servers, pool = None, servers
        self._refuse(servers is not None and pool is not None, "has both servers= and pool=.")
        self._refuse(equals(servers, math.inf), "has no end of servers. Make it a Delay.")
        self._has_own_pool = pool is None
        self._settings = ({} if time is None else {"time": time}) | self._settings
        if pool is None:
            servers = self._settings["servers"] = 1 if servers is None else servers
            size = self._amount("servers", servers := self._checked("servers", servers))
            pool = self._pool = Pool(size if is_number(servers) else servers)
            pool._most = servers
        self._ask_for(pool, units, preempt)
        self._work = Work(self, time, finish, add_work)
        self._tell_start = self._herald("on_start", "started", on_start)
        self._tell_interruption = self._herald("on_interrupt", "interrupted", on_interrupt)
        self.preempted, self.interruptions = Way(self, "preempted"), Var(0)
        self.in_service = Queue()  # keyed by the time at which each will be done
        self._working = Queue()  # the same items, by the time at which they came in
        self.busy = Aux(self.in_service.length)
        self._durations("stay")
        if self._requests:
            self._measure_use(*next(iter(self._requests.items())))

    def _measure_use(self, pool: Pool, units: Value) -> None:
        """Of its first pool. Each average takes a meter, so one is not taken twice."""
        if self._has_own_pool and is_number(units):
            self.mean_busy = Aux(pool.mean_in_use / units)
        else:
            self.mean_busy = self._average("busy", self.busy)
        if is_number(units):
            mean_use = units * self.mean_busy
        else:
            self._holders_0 = Queue()
            self._mean_use = mean_use = self._average("use", self._holders_0.total)
        self.utilisation = ratio(mean_use, pool.mean_available)

    def arrows(self) -> list[tuple[Block, str, Block]]:
        return [] if self._has_own_pool else super().arrows()

    def _is_clear(self, chart: Chart) -> Value:
        return True

    def _holders(self, chart: Chart, pool: Pool) -> Any:
        is_first = self._needs(chart)[pool] == 0
        return self._holders_0 if is_first else super()._holders(chart, pool)

    def _using(self, chart: Chart, pool: Pool) -> Value:
        units = self._asked[self._needs(chart)[pool]]
        if not is_number(units):
            return super()._using(chart, pool)
        return self.busy if units == 1 else units * self.busy

    def _can_be_interrupted(self, chart: Chart) -> bool:
        return any(
            pool._is_overdrawn() is not False or any(user._preempts for user in users(chart, pool))
            for pool in self._needs(chart)
        )

    def _resumes(self, chart: Chart) -> bool:
        return self._can_be_interrupted(chart) and (self, "preempted") not in chart.next

    def _ranks(self, chart: Chart) -> Any:
        """Those being worked on, keyed by minus their priority: the first gives way first."""
        return chart.part(self, "_ranks")

    def _done(self, chart: Chart) -> Any:
        """Those that have left `_ranks` because they are done, but cannot go on. Keyed likewise."""
        return chart.part(self, "_done")

    def _sets_done_aside(self, chart: Chart) -> bool:
        """Whether an item that is done might still be here when work is interrupted."""
        return self._can_be_interrupted(chart) and (
            chart.room_after(self) is not True or any(s._lets_push_in() for s in chart.all(Seize))
        )

    def _has_tickets(self, chart: Chart) -> bool:
        pools = self._needs(chart)
        return any(user._counts_victims(chart, p) for p in pools for user in users(chart, p))

    def _tickets(self, chart: Chart) -> Any:
        return chart.part(self, "_tickets", lambda: Population(Ticket()))

    def _has_victim(self, chart: Chart, priority: Value) -> Value:
        """Whether it is working for an item that is less urgent than that."""
        return priority < -self._ranks(chart).first_key

    def _victims_units(self, chart: Chart, pool: Pool, priority: Value) -> Value:
        """The units of a pool that all such items have."""
        ranks, item = self._ranks(chart), self._tickets(chart).bearer
        asked = self._asked[self._needs(chart)[pool]]
        units = asked if is_number(asked) else self._holders(chart, pool).key(item)
        return total(units, where=ranks.holds(item) & (priority < -ranks.key(item)))

    def _left(self, chart: Chart) -> Any:
        """Those that were interrupted, with the work that was left."""
        return chart.part(self, "_left")

    def _extra(self, chart: Chart) -> Any:
        """Work that was added to items while they waited."""
        return chart.part(self, "_extra")

    def _holding(self, chart: Chart) -> list[tuple[Value, Value]]:
        """For each pool of which items ask for different units: who wants and who has them."""
        needs = [(self._asked[number], pool) for pool, number in self._needs(chart).items()]
        return [(asked, self._holders(chart, p)) for asked, p in needs if not is_number(asked)]

    def _work_notes(self, chart: Chart) -> list[Value]:
        """The queues, other than `in_service`, that have an item while it is in that."""
        ranks = [self._ranks(chart)] if self._can_be_interrupted(chart) else []
        ranks += [self._done(chart)] if self._sets_done_aside(chart) else []
        return [self._working, *ranks, *(holders for _, holders in self._holding(chart))]

    def _notes(self, chart: Chart) -> list[Value]:
        queues = super()._notes(chart) + ([self._left(chart)] if self._resumes(chart) else [])
        return queues + ([] if self._work.add_work is None else [self._extra(chart)])

    def _places(self) -> list[Value]:
        return [self._since, self._working]

    def _queues(self, chart: Chart) -> list[Value]:
        return [*super()._queues(chart), self.in_service, *self._work_notes(chart)]

    def _join(self, chart: Chart) -> None:
        super()._join(chart)
        if (self, "preempted") in chart.next and not self._can_be_interrupted(chart):
            raise self.mistake(
                "has a path for items that are preempted, but nothing can interrupt its work. "
                "Write preempt=True, or give it a pool that breaks down."
            )
        self._work.hear_of_finish(chart, self.in_service)
        if (port := self._work.add_work) is not None:
            item = item_of(port)
            is_served, is_waiting = self.in_service.holds(item), self.items.holds(item)
            effect = prolong(self.in_service, item, port.work).only_if(is_served)
            effect += put(self._extra(chart), item, port.work).only_if(is_waiting)
            if self._sets_done_aside(chart):
                done = self._done(chart)
                reopening = put(self._ranks(chart), item, done.key(item)) + take(item, done)
                effect += reopening.only_if(done.holds(item))
            chart.hear(self, "add_work", port, effect, is_served | is_waiting)

    def _turns(self, chart: Chart) -> None:
        done = self.in_service.first
        came = self._working.key(done)
        effect = take_first(self.in_service) + take(done, *self._work_notes(chart))
        effect += self._leaving(chart, done) + self._observe(self.stays, came)
        is_done = (self.busy > 0) & (now >= self.in_service.first_key)
        chart.follow(self, ONWARD, chart.move(self, "finish", done, is_done, effect, came))
        if self._sets_done_aside(chart):
            self._set_done_aside(chart)
        can_start = all_of(self.length > 0, self._has_enough(chart), self._is_first(chart))
        chart.finish(Move(self, "start", self.items.first, can_start, self._starting(chart)))
        if self._can_be_interrupted(chart):
            self._interrupt(chart)

    def _set_done_aside(self, chart: Chart) -> None:
        """Without tickets, nothing looks beyond the first of `_ranks`, so the rest can wait."""
        ranks = self._ranks(chart)
        item, due = ranks.first, self.in_service.key(ranks.first)
        if self._has_tickets(chart):
            tickets = self._tickets(chart)
            is_ranked, dues = ranks.holds(tickets.bearer), self.in_service.key(tickets.bearer)
            item = pick(tickets, where=is_ranked, by=dues).bearer
            due = smallest(dues, where=is_ranked)
        effect = take(item, ranks) + put(self._done(chart), item, ranks.key(item))
        chart.edge(self, "block", Guard((ranks.length > 0) & (now >= due)), effect, Phase.MOVES)

    def _starting(self, chart: Chart) -> Effect:
        item, came = self.items.first, self._first_came()
        work = chart.about(self._work.time, item)
        effect = self._observe(self.waits, came)
        if self._resumes(chart):
            left = self._left(chart)
            work = where(left.holds(item), maximum(left.key(item), 0), work)
            effect = effect.only_if(~left.holds(item))
        if self._can_be_interrupted(chart):
            effect += change(
                self._ranks(chart), lambda old: old.ahead(item, -self._first_priority())
            )
        if self._has_tickets(chart):
            tickets = self._tickets(chart)
            sweeping = destroy(tickets, where=~self.in_service.holds(tickets.bearer))
            effect += Effect(do=(sweeping, create(tickets, bearer=item)))
        if self._work.add_work is not None:
            extra = self._extra(chart)
            work = where(extra.holds(item), maximum(work + extra.key(item), 0), work)
        for asked, holders in self._holding(chart):
            effect += put(holders, item, asked.key(item))
        effect += take_first(self.items) + take(item, *self._notes(chart))
        effect += put(self._working, item, came) + self._tell_start(chart, item)
        return effect + change(self.in_service, lambda old: old.after(item, work))

    def _must_give_way(self, chart: Chart, pool: Pool) -> Value:
        """Whether the least urgent of its items must, for the sake of that pool."""
        rank = self._ranks(chart).first_key
        claims = (
            user._claims(chart, pool) & self._has_victim(chart, user._first_priority())
            for user in users(chart, pool)
            if user._preempts
        )
        is_needed = any_of(pool._is_overdrawn(), *claims)
        if is_needed is False:
            return False
        others = [worker for worker in workers(chart, pool) if worker is not self]
        return all_of(*(rank <= other._ranks(chart).first_key for other in others), is_needed)

    def _interrupt(self, chart: Chart) -> None:
        ranks = self._ranks(chart)
        item, came = ranks.first, self._working.key(ranks.first)
        reasons = (self._must_give_way(chart, pool) for pool in self._needs(chart))
        must_stop = (ranks.length > 0) & any_of(*reasons)
        effect = take(item, self.in_service, *self._work_notes(chart))
        effect += self._count(self.interruptions) + self._tell_interruption(chart, item)
        if not self._resumes(chart):
            move = chart.move(self, "interrupt", item, must_stop, effect, came)
            chart.follow(self, "preempted", move.not_before(Phase.INTERRUPTIONS))
            return
        key = came if self._since is self.items else -ranks.first_key
        effect += change(self.items, lambda old: old.ahead(item, key))
        if self._since is not self.items:
            effect += put(self._since, item, came)
        for asked, holders in self._holding(chart):
            effect += put(asked, item, holders.key(item))
        effect += put(self._left(chart), item, self.in_service.key(item) - now)
        chart.finish(Move(self, "interrupt", item, must_stop, effect, phase=Phase.INTERRUPTIONS))
