"""The stages that take units of a pool, and give them back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Unpack

from habm.formalism.blocks import Block
from habm.formalism.declarations import label
from habm.formalism.errors import listing
from habm.formalism.expressions import Value, describe_value
from habm.formalism.variables import Aux, Queue
from habm.library.effects import NOTHING, put, take
from habm.library.parts import all_of, any_of, equals, is_number
from habm.library.process.batches import repacked
from habm.library.process.chart import Chart
from habm.library.process.moves import Move, Phase
from habm.library.process.paths import Layers
from habm.library.process.pools import Pool
from habm.library.process.stages import ONWARD, Hooks, Stage
from habm.library.process.waiting import Line, LineOptions

_TOO_MANY = "an item asks for more units than its pool can ever have"


class Seize(Line):
    """A line in which each item waits for units, and takes them along until a `Release`.

    ``pool`` is a `Pool`, of which it takes ``units``; or ``{pool: units}``, which it takes all at
    once. Among all the stages that wait for a pool, the lowest ``priority`` is served first, and of
    equals the first to come. Nobody overtakes. With ``preempt``, it interrupts the work that a
    `Service` does for items of a higher number, if it can then have all its units at once.
    """

    _keeps_units: ClassVar[bool] = True  # items take them along when they leave

    def __init__(
        self,
        pool: Value,
        units: Value = 1,
        *,
        preempt: bool = False,
        **options: Unpack[LineOptions],
    ) -> None:
        super().__init__(**options)
        self._ask_for(pool, units, preempt)

    def _ask_for(self, pool: Value, units: Value, preempt: bool) -> None:
        requests = dict(pool) if isinstance(pool, Mapping) else {}
        self._refuse(
            bool(requests) and not equals(units, 1),
            "has units= as well as {pool: units}. Leave out units=.",
        )
        strangers = [given for given in requests or [pool] if not isinstance(given, Pool)]
        for given in strangers:
            self._refuse(True, f"needs a Pool, or {{pool: units}}, not {describe_value(given)}.")
        requests = {} if strangers else requests or {pool: units}
        self._requests = {wanted: self._checked("units", n) for wanted, n in requests.items()}
        self._preempts = preempt
        self._settings |= {"preempt": True} if preempt else {}
        self._asked: list[Value] = []  # for each pool: a number, or a queue keyed by the units
        for number, (wanted, amount) in enumerate(self._requests.items()):
            self._asked.append(amount if is_number(amount) else Queue())
            if not is_number(amount):
                setattr(self, f"_asked_{number}", self._asked[-1])
            first = self._first_needs(number)
            fits = (0 <= first) & (first <= wanted._largest)
            self._require(
                f"units_{number}",
                fits if is_number(amount) else (self.length == 0) | fits,
                f"{_TOO_MANY}, or for fewer than none",
            )

    def arrows(self) -> list[tuple[Block, str, Block]]:
        return [
            (pool, f"{units:g}" if is_number(units) else "some", self)
            for pool, units in self._requests.items()
        ]

    def _needs(self, chart: Chart) -> dict[Pool, int]:
        """Its pools, each with its place in `_asked`."""
        return {chart.model.current(pool): number for number, pool in enumerate(self._requests)}

    def _first_needs(self, number: int) -> Value:
        asked = self._asked[number]
        return asked if is_number(asked) else asked.key(self.items.first)

    def _varying(self) -> list[Queue]:
        return [asked for asked in self._asked if not is_number(asked)]

    def _is_plain(self) -> bool:
        return super()._is_plain() and not self._varying()

    def _join(self, chart: Chart) -> None:
        for pool, number in self._needs(chart).items():
            units, most = self._asked[number], pool._most
            if is_number(units) and not units > 0:
                raise self.mistake(f"asks for {units:g} units. It must ask for more than none.")
            is_own = "._" in str(pool._label)  # with no servers at all, a service is closed
            if is_number(units) and is_number(most) and most < units and (most or not is_own):
                name = "it" if is_own else f"'{pool._label}'"
                raise self.mistake(
                    f"asks for {units:g} units, but {name} can never have more than {most:g}."
                )
            self._limit_holdings(chart, pool)
            chart.set(pool, "in_use", Aux(sum(u._using(chart, pool) for u in users(chart, pool))))
        rivals = [user for pool in self._needs(chart) for user in users(chart, pool)]
        if self._preempts and all(rival._priority is None for rival in rivals):
            raise self.mistake(
                "has preempt=True, but all items are equally urgent, so it would never interrupt. "
                "Give it a priority=, such as item.rank: the lowest is the most urgent."
            )

    def _limit_holdings(self, chart: Chart, pool: Pool) -> None:
        """An item that asks for more of a pool would wait for ever for the units that it has."""
        number = self._needs(chart)[pool]
        if not _route(chart, self, pool, users(chart, pool), holding=True):
            return
        advice = f"Release '{pool._label}' first, or make it larger"
        takers = [
            u for u in users(chart, pool) if not _route(chart, self, pool, [u], holding=False)
        ]
        amounts = [stage._asked[stage._needs(chart)[pool]] for stage in (self, *takers)]
        least = sum(filter(is_number, amounts))
        if is_number(pool._most) and least > pool._most:
            raise self.mistake(
                f"asks for units of '{pool._label}' for items that hold some already, from "
                f"{listing(map(label, takers))}. That makes {least:g}, but it can never have more "
                f"than {pool._most:g}. {advice}."
            )
        fits = self._fits(chart, pool, self.items.first, self._first_needs(number))
        chart.require(
            self,
            f"holdings_{number}",
            (self.length == 0) | fits,
            f"an item holds units of '{pool._label}' and asks for more, so that it would have more "
            f"than there can ever be. {advice}",
        )

    def _fits(self, chart: Chart, pool: Pool, item: Value, units: Value) -> Value:
        return sum(held.key(item) for held in seized(chart, self, pool)) + units <= pool._largest

    def _refuse_handover(self, chart: Chart, move: Move) -> None:
        """Whether an item could go on at once is judged before its move has changed the pool."""
        for pool in self._needs(chart):
            others = [s for s in move.passed if isinstance(s, Release) and pool in s._gives(chart)]
            is_user = move.origin in users(chart, pool) and move.phase != Phase.TIMEOUTS
            for other in [move.origin] if is_user else others:
                raise self.mistake(
                    f"has capacity=0, but items come straight from '{label(other)}', which takes "
                    f"or gives back units of '{label(pool)}' in the same step, so each would stand "
                    "in its own way. Give it a capacity of 1 or more, or put a Line before it."
                )

    def _watch_door(self, chart: Chart, move: Move, amounts: list[Value]) -> None:
        """With no line to wait in, an item that asks for too much would wait unseen before it."""
        for pool, number in self._needs(chart).items():
            if not is_number(amounts[number]) or seized(chart, self, pool):
                name = f"{chart.model.name_of(move.origin)}_{move.name}_{number}"
                fits = self._fits(chart, pool, move.item, amounts[number])
                is_sound = ~move.ready | (self._capacity >= 1) | fits
                chart.require(self, name, is_sound, f"{_TOO_MANY}, with any that it holds")

    def _holders(self, chart: Chart, pool: Pool) -> Any:
        return chart.part(self, f"_holders_{self._needs(chart)[pool]}")

    def _using(self, chart: Chart, pool: Pool) -> Value:
        return self._holders(chart, pool).total

    def _receive(self, chart: Chart, move: Move) -> None:
        amounts, noting = list(self._asked), NOTHING
        for number, units in enumerate(self._requests.values()):
            if not is_number(units):
                amounts[number] = chart.about(units, move.item)
                if self._capacity is not None:  # whether it has a place may depend on a draw
                    move, amounts[number] = chart.decide(move, self, amounts[number], f"_{number}")
                noting += put(self._asked[number], move.item, amounts[number])
        if equals(self._settings.get("capacity"), 0) and move.origin is not self:
            self._refuse_handover(chart, move)
        if self._capacity is not None and (self, "balked") not in chart.next:
            self._watch_door(chart, move, amounts)
        priority, can_push = self._priority_of(chart, move.item), False
        if self._lets_push_in() and move.origin is not self:
            if self._priority is not None:
                move, priority = chart.decide(move, self, priority, "_priority")
            can_push = self._could_begin(chart, amounts, priority)
        joining = noting + self._joining(chart, move.item, priority)
        self._admit(
            chart, move, joining, self._has_place(chart, self._can_go(chart, amounts)), can_push
        )

    def _lets_push_in(self) -> bool:
        return self._preempts and self._capacity is not None

    def _could_begin(self, chart: Chart, amounts: list[Value], priority: Value) -> Value:
        """Whether a newcomer would be first, and would get its units by interrupting work."""
        first = self._first_priority()
        is_ahead = priority <= first if self._last_first else priority < first
        conditions = [any_of(self.length == 0, is_ahead), self._is_clear(chart)]
        for pool, number in self._needs(chart).items():
            conditions.append(self._can_get(chart, pool, amounts[number], priority))
            for user in users(chart, pool):
                if user is not self:
                    is_ahead = priority < user._first_priority()
                    conditions.append(any_of(~user._waits_for(chart, pool), is_ahead))
                if chart.next.get((user, "preempted"), user) is not user:
                    conditions.append(chart.room_after(user, "preempted"))
        return all_of(*conditions)

    def _notes(self, chart: Chart) -> list[Value]:
        return super()._notes(chart) + self._varying()

    def _can_go(self, chart: Chart, amounts: list[Value] | None = None) -> Value:
        """Not knowing the item, it reckons with the most that one can ask for."""
        conditions = [self._is_clear(chart)]
        for pool, number in self._needs(chart).items():
            asked = self._asked[number]
            units = amounts[number] if amounts else asked if is_number(asked) else pool.size
            rivals = (user for user in users(chart, pool) if user is not self)
            conditions += [pool.free >= units, *(~r._waits_for(chart, pool) for r in rivals)]
        return all_of(*conditions)

    def _is_clear(self, chart: Chart) -> Value:
        """Whether its first item could go on, once it had its units."""
        return chart.room_after(self)

    def _has_enough(self, chart: Chart) -> Value:
        return all_of(*(p.free >= self._first_needs(n) for p, n in self._needs(chart).items()))

    def _can_get(self, chart: Chart, pool: Pool, units: Value, priority: Value) -> Value:
        """Whether the units are free, or would be once less urgent work was interrupted."""
        is_free = pool.free >= units
        if not self._preempts:
            return is_free
        if not self._counts_victims(chart, pool):
            return any_of(is_free, *(w._has_victim(chart, priority) for w in workers(chart, pool)))
        to_be_had = sum(w._victims_units(chart, pool, priority) for w in workers(chart, pool))
        return is_free | (pool.available - pool.in_use + to_be_had >= units)

    def _counts_victims(self, chart: Chart, pool: Pool) -> bool:
        """Whether it preempts, and one interruption might not free enough."""
        need, *held = (s._asked[s._needs(chart)[pool]] for s in (self, *workers(chart, pool)))
        one_will_do = all(is_number(need) and is_number(n) and n >= need for n in held)
        return self._preempts and not (one_will_do and pool._is_steady())

    def _waits_for(self, chart: Chart, pool: Pool | None) -> Value:
        """Whether its first item lacks nothing else, and so must not be overtaken."""
        rest = (
            self._can_get(chart, other, self._first_needs(number), self._first_priority())
            for other, number in self._needs(chart).items()
            if other is not pool
        )
        return all_of(self.length > 0, *rest, self._is_clear(chart))

    def _claims(self, chart: Chart, pool: Pool) -> Value:
        """Whether its first item lacks units of this pool, and could begin by interrupting work."""
        is_short = pool.free < self._first_needs(self._needs(chart)[pool])
        return all_of(self._waits_for(chart, None), is_short, self._is_first(chart))

    def _is_first(self, chart: Chart) -> Value:
        stages, conditions = chart.all(Seize), []
        for pool in self._needs(chart):
            for rival in (user for user in users(chart, pool) if user is not self):
                mine, theirs = self._first_priority(), rival._first_priority()
                since, other = self._first_came(), rival._first_came()
                wins_ties = stages.index(self) < stages.index(rival)
                is_earlier = since <= other if wins_ties else since < other
                goes_before = any_of(mine < theirs, all_of(mine == theirs, is_earlier))
                conditions.append(~rival._waits_for(chart, pool) | goes_before)
        return all_of(*conditions)

    def _turns(self, chart: Chart) -> None:
        move = self._first_leaves(chart, "seize", self._has_enough(chart) & self._is_first(chart))
        for pool, number in self._needs(chart).items():
            taking = put(self._holders(chart, pool), move.item, self._first_needs(number))
            move = move.plus(effect=taking)
        chart.follow(self, ONWARD, move)


def users(chart: Chart, pool: Pool) -> list[Seize]:
    return [stage for stage in chart.all(Seize) if pool in stage._needs(chart)]


def workers(chart: Chart, pool: Pool) -> list[Any]:
    """The services among its users. Only their units can be taken away."""
    return [stage for stage in users(chart, pool) if not stage._keeps_units]


def seized(chart: Chart, beside: Stage, *pools: Pool) -> list[Queue]:
    """The queues of the items that have seized units of these pools, or of any, in a process."""
    return [
        stage._holders(chart, pool)
        for stage in chart.beside(beside, Seize)
        for pool in (stage._needs(chart) if stage._keeps_units else ())
        if pool in pools or not pools
    ]


def _route(chart: Chart, end: Stage, pool: Pool, takers: list[Seize], holding: bool) -> str:
    """A way to a stage for an item that holds units from one of these, or for one that does not."""

    def after(stage: Stage, holds: Layers) -> Layers:
        if stage in takers and stage._keeps_units:
            return (*holds[:-1], True)
        if isinstance(stage, Release) and pool in stage._gives(chart):
            return (*holds[:-1], False)
        return repacked(stage, holds)

    return chart.route(after, lambda stage, holds: stage is end and holds[-1] == holding)


class Release(Stage):
    """Each item gives back all the units that it has seized of these pools, as it goes onward."""

    def __init__(self, pool: Pool, *more: Pool, **hooks: Unpack[Hooks]) -> None:
        super().__init__({}, **hooks)
        self._pools = (pool, *more)
        for given in self._pools:
            self._refuse(not isinstance(given, Pool), f"needs a Pool, not {describe_value(given)}.")

    def arrows(self) -> list[tuple[Block, str, Block]]:
        return [(self, "", pool) for pool in self._pools]

    def _gives(self, chart: Chart) -> list[Pool]:
        return [chart.model.current(pool) for pool in self._pools]

    def _join(self, chart: Chart) -> None:
        for pool in self._gives(chart):
            if route := _route(chart, self, pool, users(chart, pool), holding=False):
                raise self.mistake(
                    f"releases '{pool._label}', but items can reach it without having seized that: "
                    f"{route}. Put a Seize before it. A Service gives its units back by itself."
                )

    def _room(self, chart: Chart) -> Value:
        return chart.room_after(self)

    def _receive(self, chart: Chart, move: Move) -> None:
        giving = take(move.item, *seized(chart, self, *self._gives(chart)))
        chart.follow(self, ONWARD, move.plus(effect=giving + self._passing(chart, move.item)))
