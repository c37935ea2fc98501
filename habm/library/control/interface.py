"""An object's interface controller: it joins and leaves activities, and follows a process path."""

from collections.abc import Mapping, Sequence
from typing import Any

from attrs import frozen

from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import Declaration, label, trail
from habm.formalism.events import Guard, InPort, OutPort
from habm.formalism.expressions import Value, as_list, describe_value
from habm.formalism.functions import now, where
from habm.formalism.modes import Mode, On
from habm.formalism.structure import Population
from habm.formalism.variables import Aux, Ref, Var
from habm.library.control.wiring import ACTIVITIES, inside, worth_showing
from habm.library.parts import all_of, any_of, declared_in

NAME = "interface"  # fixed, so that a rule can ask through a ref whether any object is free


class Interface(Block):
    """Lets an object take part in activities. Each is one of its modes, entered from ``free``.

    ``interrupts={urgent: [modes]}`` lets an activity also take it out of other modes.

    ``path`` lists the activities that it asks for, one after the other, whenever it is free and
    ``follow`` holds. ``(mode, condition)`` is a step that is left out unless the condition holds
    when it is reached. A final mode ends the path. It begins anew if ``repeat`` holds at its end.
    """

    def __init__(
        self,
        free: Mode,
        activities: Mode | Sequence[Mode] = (),
        *,
        interrupts: Mapping[Mode, Mode | Sequence[Mode]] | None = None,
        path: Sequence[Mode | tuple[Mode, Value]] = (),
        repeat: Value = False,
        follow: Value = True,
    ) -> None:
        if isinstance(path, set | frozenset):
            raise self.mistake("needs a list for path=, since a set has no order.")
        steps = [s if isinstance(s, tuple) and len(s) == 2 else (s, True) for s in as_list(path)]
        sources = {mode: as_list(others) for mode, others in (interrupts or {}).items()}
        named = [*as_list(activities), *sources, *(mode for mode, _ in steps)]
        for mode in [free, *named, *(other for others in sources.values() for other in others)]:
            if not isinstance(mode, Mode) or mode._through or mode._label is None:
                raise self.mistake(
                    f"needs modes of its own class, but was given {describe_value(mode)}."
                )
        if any(mode is free for mode in named):
            raise self.mistake(f"has '{label(free)}' both as its free mode and as an activity.")
        self._free, self._steps, self._follow = free, steps, follow
        self._activities = {label(mode): mode for mode in named if not mode.final}
        if not self._activities:
            raise self.mistake("has no activity. Write Interface(idle, [working]), or give a path.")

        self.is_free = Aux(free)
        self.last_ended = Var(now)
        self._activity, self._part = Ref(), Var(0)  # that under way, and the number of its mode
        self._release, self._interrupt = InPort("is_complete"), InPort()
        self._quit = OutPort()
        if steps:
            self._add_path(repeat)
        for number, (name, mode) in enumerate(self._activities.items(), 1):
            self._add_activity(number, name, [free, *sources.get(mode, ())])
        self._too_late = On(self._release, order=ACTIVITIES)  # it has left that activity already
        self._break_off = On(self._interrupt, out=self._quitting(), order=ACTIVITIES)
        left = [(self._part == n) & ~mode for n, mode in enumerate(self._activities.values(), 1)]
        self._walk_away = On(
            Guard(any_of(*left)), out=self._quitting(), reset=self._unbound(), order=ACTIVITIES
        )

    def _quitting(self) -> Value:
        return self._quit(to=self._activity)

    def _unbound(self) -> dict[Any, Value]:
        return {self._activity: None, self._part: 0, self.last_ended: now}

    def _is_at(self, mode: Mode) -> Value:
        """Whether the step of its path that it has reached is this mode."""
        return any_of(*(self._step == n for n, (m, _) in enumerate(self._steps, 1) if m is mode))

    def _add_activity(self, number: int, name: str, sources: list[Mode]) -> None:
        mode, join, release = self._activities[name], InPort(), self._release
        setattr(self, f"_join_{name}", join)
        setattr(self, f"_can_{name}", Aux(any_of(*sources)))
        for source in sources:
            reset: dict[Any, Value] = {self._activity: join.sender, self._part: number}
            out = [self._quitting()] if label(source) in self._activities else []
            if self._steps and source is self._free:
                out.append(self._withdraw)
                reset[self._has_asked] = False
            start = source.to(mode, join, out=out, reset=reset, order=ACTIVITIES)
            setattr(
                self, f"start_{name}" + f"_from_{label(source)}" * (source is not sources[0]), start
            )

        reset = self._unbound()
        if (is_step := self._is_at(mode)) is not False:
            reset[self._step] = where(is_step & (release.is_complete != 0), 0, self._step)
        is_mine = release.sender == self._activity
        end = mode.to(self._free, release, only_if=is_mine, reset=reset, order=ACTIVITIES)
        setattr(self, f"end_{name}", end)

    def _add_path(self, repeat: Value) -> None:
        """Steps count from 1. At 0 the next is yet to be looked up, and comes after ``_last``."""
        step, last, has_asked = self._step, self._last, self._has_asked = Var(0), Var(0), Var(False)
        self._withdraw = OutPort()
        again, end = len(self._steps) + 1, len(self._steps) + 2
        self.is_done = Aux(step == end)
        following: Value = end if repeat is False else where(repeat, again, end)
        for number, (_, condition) in reversed(list(enumerate(self._steps, 1))):
            following = where(all_of(last < number, condition), number, following)

        is_ready = all_of(self._free, self._follow)
        self._look_up = On(Guard(is_ready & (step == 0)), reset={step: following})
        self._note = On(Guard((step > 0) & (last != step)), reset={last: step}, order=ACTIVITIES)
        if repeat is not False:
            self._begin_anew = On(Guard(step == again), reset={step: 0, last: 0})
        self._stop_asking = On(
            Guard(has_asked & ~is_ready),
            out=self._withdraw,
            reset={has_asked: False},
            order=ACTIVITIES,
        )
        for name, mode in {label(mode): mode for mode, _ in self._steps}.items():
            is_next = self._is_at(mode) & is_ready
            if mode.final:
                setattr(self, f"leave_{name}", self._free.to(mode, Guard(is_next)))
                continue
            setattr(self, f"request_{name}", request := OutPort())
            ask = self._free.stay(Guard(is_next & ~has_asked), out=request, reset={has_asked: True})
            setattr(self, f"ask_{name}", ask)
            setattr(self, f"_skip_{name}", skip := InPort())
            is_awaited, onward = has_asked & self._is_at(mode), {step: 0, has_asked: False}
            setattr(self, f"_pass_over_{name}", On(skip, only_if=is_awaited, reset=onward))

    def _asks_for(self) -> list[str]:
        return [label(mode) for mode, _ in self._steps if not mode.final]

    def settings(self) -> Mapping[str, Value]:
        path = " → ".join(label(m) + "?" * (cond is not True) for m, cond in self._steps)
        return worth_showing({"free": self._free, "path": path or None, "follow": self._follow})

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        if model.name_of(self) != NAME:
            raise self.mistake(f"must be called '{NAME}', and a class has only one.")
        return {}


@frozen(eq=False)
class Role:
    """``doctors.treating``: who takes part in an activity, and in which of their modes."""

    holder: Any  # a population, or one component
    mode: str

    @staticmethod
    def read(block: Block, value: Value) -> "Role":
        if not isinstance(value, Mode) or len(trail(value)) != 2:
            raise block.mistake(
                "needs a mode of a population or component of its own network, such as "
                f"doctors.treating, but was given {describe_value(value)}."
            )
        holder, mode = trail(value)
        interface = declared_in(holder).get(NAME)
        if not isinstance(interface, Interface) or label(mode) not in interface._activities:
            raise block.mistake(
                f"uses '{label(value)}', which is no activity of theirs. Declare it in their "
                f"class: {NAME} = Interface(idle, [{label(mode)}])."
            )
        return Role(holder, label(mode))

    def current(self, model: ClassBody) -> "Role":
        """A subclass may have given the population another kind of member."""
        return Role(model.current(self.holder), self.mode)

    @property
    def is_many(self) -> bool:
        return isinstance(self.holder, Population)

    @property
    def interface(self) -> Interface:
        return declared_in(self.holder)[NAME]  # type: ignore[no-any-return]

    def part(self, name: str) -> Any:
        """One of the parts of their interface. ``{}`` stands for the mode."""
        return inside(self.holder, f"{NAME}.{name.format(self.mode)}")

    def is_open_to(self, ref: Value) -> Value:
        """Whether the object that a ref holds could take this role now."""
        return getattr(ref, f"{NAME}._can_{self.mode}")

    def proposals(self) -> list[Any]:
        """The ports by which their own rules start this activity."""
        names = [name for name in declared_in(self.holder) if name.endswith(f"._start_{self.mode}")]
        return [inside(self.holder, name) for name in names]

    def is_like(self, other: "Role") -> bool:
        return label(self.holder) == label(other.holder) and self.mode == other.mode
