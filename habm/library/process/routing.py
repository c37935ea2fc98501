"""Stages that items pass straight through. Until they can, they stay in the stage before."""

import math
from typing import Unpack

from habm.formalism import terms
from habm.formalism.declarations import label, trail
from habm.formalism.events import Event, Port
from habm.formalism.expressions import Value, formula
from habm.formalism.functions import where
from habm.formalism.items import item
from habm.formalism.modes import Mode
from habm.formalism.variables import Var
from habm.library.effects import NOTHING, add
from habm.library.parts import all_of, is_fixed, is_number, is_random
from habm.library.process.chart import Chart
from habm.library.process.moves import Move
from habm.library.process.resources import Seize
from habm.library.process.stages import ONWARD, Hooks, Stage, Way
from habm.random import choice


class Hold(Stage):
    """Lets items pass only while ``until`` is true, and one for each occurrence of ``release``.

    ``release`` is an event or a port. Occurrences that find no item are kept, in ``permits``.
    """

    def __init__(
        self, until: Value = None, *, release: Value = None, **hooks: Unpack[Hooks]
    ) -> None:
        super().__init__({"until": until, "release": release}, **hooks)
        self._refuse(until is None and release is None, "needs until= or release=, or both.")
        self._refuse(
            isinstance(until, Event | Port),
            "needs a condition for until=. For an event or a message, write release=.",
        )
        self._until = True if until is None else self._expression("until", until)
        self._refuse(is_random(self._until), "cannot wait for a random condition. Use a Branch.")
        self._release = release
        if release is not None:
            self.permits = Var(0)

    def _join(self, chart: Chart) -> None:
        if self._release is not None:
            chart.await_event(self, "release", self._release, add(self.permits))
        if self._waits_for_item(chart):
            self._refuse_to_starve(chart)

    def _waits_for_item(self, chart: Chart) -> bool:
        """Whether the items themselves open it, by their state or by a port of theirs."""
        if terms.ITEM in terms.walk(chart.about(self._until, item)._term):
            return True
        if not isinstance(self._release, Port):
            return False
        origins = [label(origin) for stage in chart.stages for origin in stage._origins()]
        return label(trail(self._release)[0]) in origins

    def _refuse_to_starve(self, chart: Chart) -> None:
        """An item gets nothing by a move that waits for it, so it may never have cause to act."""
        remedy = "Delay(finish=port), where the port is the one by which the item says so."
        for stage in chart.waiting_before(self):
            if isinstance(stage, Seize) and stage._keeps_units:
                raise self.mistake(
                    f"waits for its items, but they take the units of '{label(stage)}' only as it "
                    "opens. To let each keep its units until it is done, put a Line before the "
                    f"Hold, or replace the Hold by {remedy}"
                )
        if "on_enter" in self._settings:
            raise self.mistake(
                "waits for its items, but on_enter= tells them only as it opens. Give on_enter= to "
                f"the stage before, or write on_exit=, or replace the Hold by {remedy}"
            )

    def _is_released(self) -> Value:
        return True if self._release is None else self.permits >= 1

    def _room(self, chart: Chart) -> Value:
        """A condition on the item cannot be counted on before there is one."""
        is_open = False if chart.model.reads_item(self._until) else self._until
        return all_of(self._is_released(), chart.room_after(self), is_open)

    def _receive(self, chart: Chart, move: Move) -> None:
        until = True if self._until is True else chart.about(self._until, move.item)
        used = NOTHING if self._release is None else add(self.permits, -1)
        effect = used + self._passing(chart, move.item)
        chart.follow(self, ONWARD, move.plus(all_of(self._is_released(), until), effect))


def _is_condition(value: Value) -> bool:
    return isinstance(value, Mode) or isinstance(formula(value)._term, terms.CONDITIONS)


class Branch(Stage):
    """Sends each item one of several ways, each of which begins a path: ``branch.name >> ...``.

    Either all the ways have probabilities, as in ``Branch(faulty=0.1, sound=0.9)``, or an item
    takes the first whose condition holds: ``Branch(urgent=item.pain > 7, other=True)``. ``to_name``
    counts those that have gone each way.
    """

    def __init__(self, **ways: Value) -> None:
        super().__init__(ways)
        options = [self._expression(name, option) for name, option in ways.items()]
        self._by_chance = not any(map(_is_condition, options))
        if len(ways) < 2:
            self._refuse(True, "needs two ways or more: Branch(faulty=0.1, sound=0.9).")
        elif all(map(is_number, options)) and self._by_chance:
            is_sound = min(options) >= 0 and math.isclose(sum(options), 1)
            self._refuse(not is_sound, "has probabilities that are negative or do not add up to 1.")
        elif not self._by_chance:
            self._refuse(
                options[-1] is not True
                or any(is_number(o) and not _is_condition(o) for o in options),
                "needs probabilities for all its ways, or conditions and then True for the last. "
                "For a probability among conditions, write chance(p).",
            )
        self._ways = tuple(ways)
        for name in ways:
            problem = f"cannot have a way called '{name}'. Rename it."
            if not self._refuse(hasattr(self, name) or hasattr(self, f"to_{name}"), problem):
                setattr(self, name, Way(self, name))
                setattr(self, f"to_{name}", Var(0))

    def _join(self, chart: Chart) -> None:
        """Probabilities that vary are checked by the draw: they need be sound only then."""
        shares = list(self._settings.values())
        are_fixed = all(
            is_fixed(p) and not is_random(p) and not chart.model.reads_item(p) for p in shares
        )
        if self._by_chance and are_fixed and not all(map(is_number, shares)):
            are_sound = all_of(*(p >= 0 for p in shares), abs(sum(shares) - 1) <= 1e-9)
            problem = "the probabilities are negative or do not add up to 1"
            chart.require(self, "shares", are_sound, problem)

    def _room(self, chart: Chart) -> Value:
        return all_of(*(chart.room_after(self, way) for way in self._ways))

    def _choice(self, chart: Chart, ref: Value) -> Value:
        options = list(self._settings.values())
        if self._by_chance:
            return choice(len(options), p=[chart.about(p, ref) for p in options])
        chosen: Value = len(options) - 1
        for number in reversed(range(len(options) - 1)):
            chosen = where(chart.about(options[number], ref), number, chosen)
        return chosen

    def _receive(self, chart: Chart, move: Move) -> None:
        move, chosen = chart.decide(move, self, self._choice(chart, move.item))
        for number, way in enumerate(self._ways):
            effect = self._count(getattr(self, f"to_{way}")) + self._leaving(chart, move.item)
            chart.follow(self, way, move.plus(chosen == number, effect, way))
