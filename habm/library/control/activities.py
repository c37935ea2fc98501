"""Activities. Each that is under way is an entity, which holds its participants until it ends."""

import math
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from habm.formalism import terms
from habm.formalism.aggregates import count
from habm.formalism.blocks import ClassBody
from habm.formalism.declarations import Declaration, label, trail
from habm.formalism.entity import Entity
from habm.formalism.errors import listing, suggestion
from habm.formalism.events import After, Becomes, Guard, InPort, OutPort
from habm.formalism.expressions import Formula, Value, as_list, as_ref, describe_value, formula
from habm.formalism.functions import maximum, now, where
from habm.formalism.items import substitute
from habm.formalism.modes import Mode, On
from habm.formalism.structure import Couple, Operation, Population, create
from habm.formalism.variables import Aux, Queue, Ref, Var
from habm.library.control.interface import NAME, Role
from habm.library.control.wiring import ACTIVITIES, Wiring, final_modes, worth_showing
from habm.library.effects import add, change, take
from habm.library.parts import all_of, any_of, is_number
from habm.library.process.measures import Measured

MOMENTS = ("started", "ended", "interrupted")
OPTIONS = ("resume", "on_start", "on_end", "on_interrupt")


class Activity(Measured):
    """Holds its participants for a ``duration``, each in a mode: ``doctor=doctors.treating``.

    It is interrupted for all if one of them leaves that mode, is removed, or is taken by another
    activity. With ``resume``, the first role's object then needs only the time that was left.

    ``started``, ``ended`` and ``interrupted`` are events with a field for each role. The ports of
    ``on_start``, ``on_end`` and ``on_interrupt`` hear of them, if they are a participant's.
    """

    shown = ("under_way",)

    def __init__(
        self,
        duration: Value,
        /,
        *,
        resume: bool = False,
        on_start: InPort | Sequence[InPort] | None = None,
        on_end: InPort | Sequence[InPort] | None = None,
        on_interrupt: InPort | Sequence[InPort] | None = None,
        **roles: Mode,
    ) -> None:
        super().__init__(worth_showing({"duration": duration, **roles}))
        if not roles:
            raise self.mistake("has no participant. Name each: Activity(5, cook=cooks.cooking).")
        for name, mode in roles.items():
            if get_close_matches(name, OPTIONS) and not isinstance(mode, Mode):
                raise self.mistake(f"has no option '{name}'. {suggestion(name, OPTIONS)}")
        self._roles = {name: Role.read(self, mode) for name, mode in roles.items()}
        self._refuse(is_number(duration) and duration < 0, "has a negative duration.")
        self._duration = math.inf if duration is None else self._expression("duration", duration)
        self._resumes = resume
        hooks = zip(MOMENTS, map(as_list, (on_start, on_end, on_interrupt)), strict=True)
        self._hooks = [(moment, port) for moment, ports in hooks for port in ports]
        for _, port in self._hooks:
            self._check_hook(port)

        each: Any = Population(self._kind()())
        self._each = each
        self.started, self.ended, self.interrupted = each.started, each.ended, each.interrupted
        self.under_way = Aux(count(each))
        self.mean_under_way = self._average("under_way", self.under_way)
        self.starts, self.completions, self.interruptions = Var(0), Var(0), Var(0)
        if resume:
            self._unfinished = Queue()  # keyed by the time that is left
        for name, role in self._roles.items():
            for part, source, target in (
                ("join", getattr(each, f"join_{name}"), role.part("_join_{}")),
                ("release", getattr(each, f"release_{name}"), role.part("_release")),
            ):
                setattr(self, f"_{part}_{name}", Couple(source, target))
        for number, role in enumerate({label(r.holder): r for r in self._roles.values()}.values()):
            setattr(self, f"_quit_{number}", Couple(role.part("_quit"), each.quit))
        for number, (_, port) in enumerate(self._hooks):
            setattr(self, f"_hook_{number}", Couple(getattr(each, f"hook_{number}"), port))
        self._plan = OutPort("activity", "length")
        self._planning = Couple(self._plan, each.plan)

    def start(self, **participants: Value) -> Operation:
        """For the ``do=`` of any edge. The run fails if a participant cannot take part then."""
        self._check_roles(self, participants)
        if missing := [name for name in self._roles if name not in participants]:
            raise self.mistake(f"is started without {listing(missing)}. Give a ref for each role.")
        return create(self._each, **{f"the_{name}": ref for name, ref in participants.items()})

    def _check_roles(self, block: Any, names: Mapping[str, Value]) -> None:
        for name in names:
            if name not in self._roles:
                advice = suggestion(name, self._roles)
                raise block.mistake(f"is given '{name}', which is no role there. {advice}")

    def _played_by(self, holder: Declaration) -> list[str]:
        return [name for name, role in self._roles.items() if label(role.holder) == label(holder)]

    def _check_hook(self, port: Value) -> None:
        if not isinstance(port, InPort) or len(trail(port)) != 2:
            raise self.mistake(
                f"is to tell {describe_value(port)}. Give it an InPort of its participants, such "
                "as patients.called."
            )
        if not self._played_by(trail(port)[0]):
            raise self.mistake(
                f"is to tell {describe_value(port)}, which is no participant's. Others can hear "
                "its events 'started', 'ended' and 'interrupted' by a Couple or a Listen."
            )
        if unknown := [name for name in port._fields if name not in self._roles]:
            raise self.mistake(
                f"cannot fill {listing(unknown)} of {describe_value(port)}. It has a field for "
                f"each role: {listing(self._roles)}."
            )

    def _kind(self) -> Any:
        """The entity that one start makes."""
        refs = {name: Ref() for name in self._roles}
        joins = {name: OutPort() for name in refs}
        releases = {name: OutPort("is_complete") for name in refs}
        events = {moment: OutPort(*refs) for moment in MOMENTS}
        hooks = [OutPort(*refs) for _ in self._hooks]
        ask, plan = OutPort(*refs), InPort("activity", "length")
        quit, report = InPort(), OutPort("subject", "is_complete", "left")
        length, due = Var(0), Var(0)
        forming, planning, going, over = Mode(), Mode(), Mode(), Mode(final=True)
        clash = Mode(
            invariant=False,
            doc="it was started with a participant that is missing, has two roles, or is neither "
            "free nor in a mode that this activity interrupts",
        )
        void = Mode(invariant=False, doc="its duration is negative. Write maximum(duration, 0)")

        def announcing(moment: str) -> list[Value]:
            return [events[moment](**refs)] + [
                hook(to=refs[name], **refs)
                for hook, (when, port) in zip(hooks, self._hooks, strict=True)
                for name in self._played_by(trail(port)[0])
                if when == moment
            ]

        def closing(moment: str, *causes: Value) -> Value:
            is_complete, subject = int(moment == "ended"), next(iter(refs.values()))
            out = [releases[name](to=ref, is_complete=is_complete) for name, ref in refs.items()]
            out.append(report(subject=subject, is_complete=is_complete, left=maximum(due - now, 0)))
            return going.to(over, *causes, out=out + announcing(moment), order=ACTIVITIES)

        # Refs are read through only in only_if: a guard would have each start wake all the others.
        are_there, have_joined, is_deserted = [], [], []
        for name, role in self._roles.items():
            ref, twins = refs[name], self._played_by(role.holder)
            are_there += [~ref.empty, *(ref != refs[twin] for twin in twins[: twins.index(name)])]
            have_joined.append(getattr(ref, f"{NAME}._activity") == plan.activity)
            if role.is_many:
                is_deserted.append(ref.empty)
        at_once, desertion = After(0), [Guard(any_of(*is_deserted))] if is_deserted else []
        gathering = [joins[name](to=ref) for name, ref in refs.items()] + [ask(**refs)]
        members = {
            **{f"the_{name}": ref for name, ref in refs.items()},
            **{f"join_{name}": port for name, port in joins.items()},
            **{f"release_{name}": port for name, port in releases.items()},
            **{f"hook_{number}": port for number, port in enumerate(hooks)},
            **events,
            **{"ask": ask, "plan": plan, "quit": quit, "report": report},
            **{"length": length, "due": due, "forming": forming, "planning": planning},
            **{"going": going, "over": over, "clash": clash, "void": void},
            "gather": forming.to(
                planning, at_once, only_if=all_of(*are_there), out=gathering, order=ACTIVITIES
            ),
            "fail": forming.to(clash, at_once, order=ACTIVITIES),
            "refuse": planning.to(void, plan, only_if=plan.length < 0, order=ACTIVITIES),
            "begin": planning.to(
                going,
                plan,
                only_if=all_of(*have_joined),
                out=announcing("started"),
                reset={length: plan.length, due: now + plan.length},
                order=ACTIVITIES,
            ),
            "fall_short": planning.to(clash, plan, order=ACTIVITIES),
            "end": closing("ended", After(length)),
            "break_off": closing("interrupted", quit, *desertion),
        }
        return type("Activity", (Entity,), members)

    def _about(self, model: ClassBody, value: Value, refs: Mapping[str, Value]) -> Value:
        """``doctors.skill`` is that of the doctor who takes part, and `item` is the first role."""

        def rule(part: terms.Term) -> terms.Term | None:
            if isinstance(part, terms.Aggregate):
                return part
            if not (isinstance(part, terms.Mention) and isinstance(part.value, Declaration)):
                return None
            holder, *rest = trail(part.value)
            if not (rest and isinstance(holder, Population) and self._played_by(holder)):
                return None
            read = as_ref(formula(refs[self._played_by(holder)[0]]))
            for step in rest:
                read = getattr(read, str(step._label))
            return read._term

        about: Formula = substitute(value, rule)
        return model.for_item(about, next(iter(refs.values())))

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        from habm.library.control.checks import check

        check(self, model)
        wiring, ask, report = Wiring(self, model), self._each.ask, self._each.report
        wiring.update(super().wire(model))
        refs = {name: getattr(ask, name) for name in self._roles}
        length = self._about(model, self._duration, refs)
        length = length + 0  # as a sum, so that a string or a ref is refused before the run
        starting = add(self.starts)
        ending = add(self.completions)
        breaking = add(self.interruptions)
        if self._resumes:
            subject, unfinished = next(iter(refs.values())), self._unfinished
            length = where(unfinished.holds(subject), unfinished.key(subject), length)
            starting += take(subject, unfinished)
            breaking += change(unfinished, lambda old: old.plus(report.subject, report.left))
        planned = self._plan(to=ask.sender, activity=ask.sender, length=length)
        reset = starting.labels()["reset"]
        wiring.add("begin", On(ask, out=planned, reset=reset, order=ACTIVITIES))
        is_complete = report.is_complete != 0
        wiring.add("end", On(report, only_if=is_complete, order=ACTIVITIES, **ending.labels()))
        wiring.add("interrupt", On(report, order=ACTIVITIES, **breaking.labels()))
        self._hear_proposals(wiring)
        self._notice_stops(wiring)
        return wiring

    def _notice_stops(self, wiring: Wiring) -> None:
        """A member in a final mode is removed. A component only stops, and then cannot say so."""
        for name, given in self._roles.items():
            role = given.current(wiring.model)
            if not role.is_many and (finals := final_modes(role.holder)):
                quit = wiring.outlet(f"_quit_for_{name}", self._each.quit)
                stops, out = Becomes(any_of(*finals)), quit(to=role.part("_activity"))
                wiring.add(f"_notice_{name}", On(stops, out=out, order=ACTIVITIES))

    def _hear_proposals(self, wiring: Wiring) -> None:
        """An object that starts it takes its own role, and brings the `item` for the other."""
        for name, role in self._roles.items():
            first = next(n for n, other in self._roles.items() if other.is_like(role))
            for number, port in enumerate(
                role.current(wiring.model).proposals() if name == first else ()
            ):
                others = [other for other in self._roles if other != name]
                rule = label(port).rpartition(".")[0]
                if len(others) != len(port._fields):
                    raise self.mistake(
                        f"has the roles {listing(self._roles)}, but '{rule}' starts it with "
                        f"{'itself and its item' if port._fields else 'only itself'}. To gather "
                        "others, let it file a request with a SystemUnit."
                    )
                for rival in wiring.model.all(Activity):
                    if rival is not self and any(map(role.is_like, rival._roles.values())):
                        raise self.mistake(
                            f"shares the mode '{role.mode}' with '{label(rival)}', so it is "
                            f"unclear which of them '{rule}' starts. Give each its own."
                        )
                brought = {others[0]: port.item} if others else {}
                start = self.start(**{name: port.sender}, **brought)
                wiring.add(f"_heed_{name}_{number}", On(port, do=start, order=ACTIVITIES))
