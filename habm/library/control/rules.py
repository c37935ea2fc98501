"""The rules of a unit. They start activities, pass requests on, and send or reset like any edge."""

import math
from collections.abc import Mapping
from typing import Any

from attrs import evolve

from habm.formalism import terms
from habm.formalism.aggregates import pick
from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import Declaration, label, set_label, trail
from habm.formalism.errors import listing
from habm.formalism.events import Event, Guard, Message, OutPort, Port
from habm.formalism.expressions import (
    Formula,
    Value,
    apply,
    as_list,
    as_ref,
    describe_value,
    formula,
)
from habm.formalism.functions import where
from habm.formalism.items import item, substitute
from habm.formalism.modes import Mode, On
from habm.formalism.structure import Operation, Population
from habm.formalism.variables import Aux, Flow, Output, Ref, Stock, Var
from habm.library.control.activities import Activity
from habm.library.control.handovers import Handover, wire_news
from habm.library.control.interface import NAME, Interface, Role
from habm.library.control.requests import SETTLED, Requests
from habm.library.control.units import Unit
from habm.library.control.wiring import ACTIVITIES, Wiring, holders, inside, worth_showing
from habm.library.control.withdrawals import wire_withdrawals
from habm.library.effects import NOTHING, Effect, assign
from habm.library.parts import all_of, declared_in, is_pick, is_random


class Rule(Block):
    """Acts whenever a condition holds, or when an event occurs, while its unit is on.

    ``target`` says what it brings about, and ``given`` has the roles or the fields for that:

    - an `Activity`, with a participant for each role that is not given;
    - one of the object's own activity modes, alone or with ``item=``;
    - a request for ``item=``, in other `Requests`, such as ``doctors.inbox``;
    - a message to a port. In a population, ``to=`` says whose.

    It waits until all that it needs is there. ``interrupt=ref`` breaks off that object's activity.
    """

    def __init__(
        self,
        unit: Unit,
        trigger: Value,
        target: Activity | Requests | Mode | Port | None = None,
        /,
        *,
        only_if: Value = True,
        to: Value = None,
        interrupt: Value = None,
        out: Value = None,
        reset: Mapping[Any, Value] | None = None,
        do: Value = None,
        **given: Value,
    ) -> None:
        self._unit, self._trigger, self._target = Unit._read(self, unit), trigger, target
        self._only_if, self._to, self._interrupt, self._given = only_if, to, interrupt, given
        self._out, self._reset, self._do = as_list(out), reset or {}, as_list(do)
        self._passes_on = False  # whether the request that it takes lives on in its target
        for operation in self._do:
            if isinstance(operation, Operation) and operation._label is None:
                set_label(operation, "do")  # its edge is made later, so it must not count as lost

    def _subject(self, model: ClassBody) -> tuple[Value, Value, Effect]:
        """What `item` means in it, what must hold for that, and what becomes of its request."""
        return None, True, NOTHING

    def settings(self) -> Mapping[str, Value]:
        is_drawn = isinstance(self._target, Block) and not self._target._through
        settings = {
            "on": self._trigger,
            "only_if": self._only_if,
            "for": None if is_drawn else self._target,
        }
        return worth_showing(
            {**settings, "to": self._to, "interrupt": self._interrupt, **self._given}
        )

    def arrows(self) -> list[tuple[Block, str, Block]]:
        return [(self._unit, "applies", self), *self._onward()]

    def _onward(self) -> list[tuple[Block, str, Block]]:
        target = self._target
        if isinstance(target, Block) and not target._through:
            return [(self, "starts" if isinstance(target, Activity) else "files", target)]
        return []

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        """Edges of one order are tried as declared, so the first rule declares all, top-down."""
        rules, units = model.all(Rule), model.all(Unit)
        if rules[0] is not self:
            return {}

        def rank(rule: Rule) -> tuple[int, int]:
            unit = model.current(rule._unit)
            return unit._depth(model), units.index(unit)

        elements: dict[str, Declaration] = {}
        handovers: list[Handover] = []
        for rule in sorted(rules, key=rank):
            firing = _Firing(rule, model)
            elements |= firing.wiring
            handovers += firing.handovers
        for requests in model.all(Requests)[:1]:
            wiring = Wiring(requests, model)
            wire_withdrawals(wiring, handovers)
            wire_news(wiring, handovers)
            elements |= wiring
        return elements


class Dispatch(Rule):
    """A `Rule` that takes the first of some requests, or that of the object in ``choose``.

    `item` is that object. In an `Activity` it takes the role that it asked for, or else the first
    that is not given. The rule belongs to the unit that holds the requests.
    """

    def __init__(
        self,
        requests: Requests,
        target: Activity | Requests | Mode | Port | None = None,
        /,
        *,
        choose: Value = None,
        **options: Any,
    ) -> None:
        if not isinstance(requests, Requests) or requests._through:
            raise self.mistake(
                f"needs Requests of its own class first, but was given {describe_value(requests)}."
            )
        self._requests, self._choose = requests, choose
        super().__init__(requests._unit, True, target, **options)
        self._passes_on = isinstance(target, Requests) and options.get("item", item) is item

    def _subject(self, model: ClassBody) -> tuple[Value, Value, Effect]:
        requests = model.current(self._requests)
        ref, is_there = requests.items.first, requests.length > 0
        if self._choose is not None:
            ref = as_ref(formula(self._choose))
            if is_pick(ref._term):
                ref = _narrowed(ref, self._is_eligible(model, _members(ref)))
            is_there &= _anyone(ref) if is_pick(ref._term) else requests.items.holds(ref)
        effect = requests._dispatching(ref)
        if not self._passes_on:
            effect += requests._ending(model, ref, requests._origin.key(ref), SETTLED)
        return ref, is_there, effect

    def _is_eligible(self, model: ClassBody, member: Formula) -> Value:
        """Asked of each member, so that the guard need not know which of them ranks first."""
        has_asked = model.current(self._requests).items.holds(member)
        if not isinstance(self._target, Activity) or self._target._through:
            return has_asked
        activity = model.current(self._target)
        role = activity._roles[self._role_of_item(model, activity)]
        if label(member._term.value) != label(role.holder):
            return has_asked & role.is_open_to(as_ref(member))
        return has_asked & role.part("_can_{}")

    def _role_of_item(self, model: ClassBody, activity: Activity) -> str:
        steps = model.current(self._requests)._steps
        unfilled = {name: role for name, role in activity._roles.items() if name not in self._given}
        asked = [name for name, role in unfilled.items() if any(map(role.is_like, steps))]
        if len({step.mode for step in steps}) > 1:
            raise self.mistake(
                "would start one activity for requests for several. Hold those apart."
            )
        if not (asked if steps else unfilled):
            raise self.mistake(
                f"has no role left in '{label(activity)}' for the object that made the request"
                + (f", which asks for '{steps[0].mode}'." if steps else ".")
            )
        return (asked or list(unfilled))[0]

    def settings(self) -> Mapping[str, Value]:
        return worth_showing({**super().settings(), "choose": self._choose})

    def arrows(self) -> list[tuple[Block, str, Block]]:
        return [(self._requests, "", self), *self._onward()]


def _members(picked: Formula) -> Formula:
    return Formula(picked._term.args[1])


def _narrowed(picked: Formula, condition: Value) -> Any:
    kind, members, by, allowed, via = map(Formula, picked._term.args)
    return as_ref(apply(terms.Aggregate, kind, members, by, allowed & condition, via))


def _anyone(picked: Formula) -> Value:
    """Whether a pick would find someone, without its draw or its ranking, which may flow."""
    _, members, _, allowed, via = map(Formula, picked._term.args)
    return apply(terms.Aggregate, "count", members, Formula(terms.ABSENT), allowed, via) > 0


def _flows(term: terms.Term) -> bool:
    """Whether it reads the time or a stock, also by way of named expressions."""
    for part in terms.walk(term):
        read = part.value if isinstance(part, terms.Mention) else None
        if part == terms.NOW or isinstance(read, Stock | Flow):
            return True
        if isinstance(read, Aux | Output) and _flows(formula(read.expr)._term):
            return True
    return False


class _Firing:
    """Works out the edge of one rule: what it needs, and what it does."""

    def __init__(self, rule: Rule, model: ClassBody) -> None:
        self.rule, self.model, self.wiring = rule, model, Wiring(rule, model)
        unit = model.current(rule._unit)
        self.item, is_there, self.effect = rule._subject(model)
        self.needs = [unit._allows(), is_there, self.about(rule._only_if)]
        self.given = rule._given
        self.handovers: list[Handover] = []
        self.to = self.about(rule._to)
        self.bring_about(rule._target)
        if rule._interrupt is not None:
            self.interrupt(as_ref(formula(self.about(rule._interrupt))))
        self.add_own_labels()
        if not (self.effect.changes or self.effect.out or self.effect.do):
            raise rule.mistake("does nothing. Give it a target, or reset=, out= or do=.")
        if isinstance(rule._trigger, Event | Port):
            event, only_if = rule._trigger, all_of(*self.needs)
        else:
            event, only_if = Guard(all_of(self.about(rule._trigger), *self.needs)), True
            self.refuse_moving_choice(all_of(*self.needs))
        edge = On(event, only_if=only_if, order=unit._order, **self.effect.labels())
        self.wiring.add("fire", edge)

    @property
    def source(self) -> Requests:
        """Those of a `Dispatch`."""
        requests: Requests = self.rule._requests
        return self.model.current(requests)

    def about(self, value: Value) -> Value:
        if value is None or value is True:
            return value
        return as_ref(
            formula(value) if self.item is None else self.model.for_item(value, self.item)
        )

    def refuse_moving_choice(self, condition: Value) -> None:
        """A guard cannot watch an object that is another one from moment to moment."""
        chosen = getattr(self.item, "_term", None)
        if chosen is not None and is_pick(chosen) and _flows(chosen.args[2]):
            if chosen in terms.walk(formula(condition)._term):
                raise self.rule.mistake(
                    "ranks requests by a value that changes continuously, so what it waits for "
                    "cannot depend on which is first. Put conditions on the item in the where= of "
                    "choose=pick(...), or rank by a Var."
                )

    def require(self, ref: Value) -> Value:
        ref = as_ref(formula(ref))
        self.needs.append(_anyone(ref) if is_pick(ref._term) else ~ref.empty)
        return ref

    def bring_about(self, target: Value) -> None:
        rule = self.rule
        is_inside = isinstance(target, Declaration) and bool(target._through)
        if isinstance(target, Port) or (isinstance(target, Requests) and is_inside):
            return self.send(target)
        if self.to is not None:
            raise rule.mistake("has to=, which is for a port or the Requests of a population.")
        if isinstance(target, Activity) and not is_inside:
            self.start(self.model.current(target))
        elif isinstance(target, Requests):
            self.file(self.model.current(target))
        elif isinstance(target, Mode) and not is_inside:
            self.propose(target)
        elif target is not None:
            raise rule.mistake(
                f"cannot bring about {describe_value(target)}. Give it an Activity of its own "
                "class, Requests, a port, or a mode in which the object itself takes part."
            )
        else:
            self.fields(())

    def fields(self, names: tuple[str, ...]) -> dict[str, Value]:
        """``item``, and what a request has kept, pass by name."""
        known = {} if self.item is None else {"item": self.item}
        if isinstance(self.rule, Dispatch):
            known |= {name: values.key(self.item) for name, values in self.source._kept.items()}
        if extra := [name for name in self.given if name not in names]:
            raise self.rule.mistake(f"is given {listing(extra)}, for which it has no use.")
        known |= {name: self.about(value) for name, value in self.given.items()}
        if missing := [name for name in names if name not in known]:
            raise self.rule.mistake(f"needs a value for {listing(missing)}: {missing[0]}=...")
        if "item" in self.given:
            self.require(known["item"])
        return {name: known[name] for name in names}

    def start(self, activity: Activity) -> None:
        activity._check_roles(self.rule, self.given)
        given = {name: self.about(value) for name, value in self.given.items()}
        if isinstance(self.rule, Dispatch):
            given[self.rule._role_of_item(self.model, activity)] = self.item
        chosen: dict[str, Value] = {}
        for name in [*given, *(name for name in activity._roles if name not in given)]:
            role = activity._roles[name]
            taken = [chosen[twin] for twin in activity._played_by(role.holder) if twin in chosen]
            ref = as_ref(formula(given[name] if name in given else _longest_free(role)))
            if any(map(is_random, taken)) or (is_random(ref) and not is_pick(ref._term)):
                raise self.rule.mistake(
                    f"cannot be sure of a participant for '{name}', because a random choice is "
                    "made anew each time that it is read. Choose at random only with pick(), and "
                    "only for the last role that a population plays; or draw into a Ref first."
                )
            if is_pick(ref._term) and ref._term is getattr(self.item, "_term", None):
                self.needs += [ref != other for other in taken]  # it is among those who can
            elif is_pick(ref._term):
                others = [formula(role.holder) != other for other in taken]
                ref = self.require(_narrowed(ref, all_of(role.part("_can_{}"), *others)))
            else:
                self.needs += [~ref.empty, role.is_open_to(ref), *(ref != other for other in taken)]
            chosen[name] = ref
        self.effect += Effect(do=(activity.start(**chosen),))

    def file(self, requests: Requests) -> None:
        if isinstance(self.rule, Dispatch) and self.source is requests:
            raise self.rule.mistake("files each request where it came from, without end.")
        fields = self.fields(("item", *requests._kept))
        if not is_random(fields["item"]):
            origin = self.source._origin.key(self.item) if self.rule._passes_on else None
            self.effect += requests._filing(self.model, fields["item"], fields, origin)
            return
        # Filing reads the item several times. So it is drawn here, and filed by a second edge.
        noted: dict[str, Value] = {}
        for name, value in fields.items():
            noted[name] = self.wiring.add(f"_next_{name}", Ref() if name == "item" else Var(0))
            self.effect += assign(noted[name], value)
        drawn = noted["item"]
        filing = requests._filing(self.model, drawn, noted) + assign(drawn, None)
        self.wiring.add("_file", On(Guard(~drawn.empty), order=ACTIVITIES, **filing.labels()))

    def send(self, target: Value) -> None:
        port = target
        if isinstance(target, Requests):
            holder = trail(target)[0]
            if not target._inlets or len(trail(target)) != 2:
                raise self.rule.mistake(
                    f"cannot file with '{label(target)}'. Those must be Requests of a component, "
                    "declared with no port or with an InPort that has the field 'item'."
                )
            port = inside(holder, label(target._inlets[0]))
        outlet, to = self.wiring.outlet("message", port), self.to
        if to is not None:
            to = self.require(to)
        elif isinstance(target, Requests) and isinstance(trail(port)[0], Population):
            raise self.rule.mistake(
                f"does not say whose '{label(target)}' is meant. Write to=pick(...)."
            )
        elif isinstance(self.rule, Dispatch):
            to = self.source._address(self.rule, port, self.item)
        self.effect += Effect(out=(outlet(to=to, **self.fields(port._fields)),))
        if self.rule._passes_on:
            self.handovers.append(handover := Handover(self.wiring, self.source, target))
            self.effect += handover.passing(self.item)
            if handover.has_stopped is not False:
                self.needs.append(~handover.has_stopped)

    def propose(self, mode: Mode) -> None:
        """The network's Activity with that mode hears it, and starts."""
        interfaces = self.model.all(Interface)
        if not interfaces or label(mode) not in interfaces[0]._activities:
            raise self.rule.mistake(
                f"is to start '{label(mode)}', which is no activity of {self.model.name}. Declare "
                f"it: {NAME} = Interface(idle, [{label(mode)}]). For a plain change of mode, write "
                f"an edge with only_if={label(self.rule._unit)}.is_on."
            )
        fields = self.fields(("item",) if self.item is not None or "item" in self.given else ())
        port = self.wiring.add(f"_start_{label(mode)}", OutPort(*fields))
        self.needs.append(getattr(interfaces[0], f"_can_{label(mode)}"))
        self.effect += Effect(out=(port(**fields),))

    def interrupt(self, ref: Value) -> None:
        objects = [
            h for h in holders(self.model) if isinstance(declared_in(h).get(NAME), Interface)
        ]
        if not objects:
            raise self.rule.mistake(
                "is to interrupt, but its network has no object with an Interface."
            )
        self.require(ref)
        for holder in objects:
            outlet = self.wiring.outlet(
                f"_stop_{label(holder)}", inside(holder, f"{NAME}._interrupt")
            )
            self.effect += Effect(out=(outlet(to=ref),))

    def add_own_labels(self) -> None:
        for variable, value in self.rule._reset.items():
            self.effect += assign(variable, self.about(value))
        for message in self.rule._out:
            if isinstance(message, Message):
                fields = {name: self.about(value) for name, value in message.fields.items()}
                message = Message(message.port, fields, self.about(message.to))
            self.effect += Effect(out=(message,))
        self.effect += Effect(do=tuple(map(self.operation, self.rule._do)))

    def operation(self, given: Value) -> Value:
        """Here `item` must be written out, because ``mode=Patient.waiting`` means that mode."""

        def reads_item(value: Value) -> bool:
            return isinstance(value, Formula) and terms.ITEM in terms.walk(value._term)

        def filled(value: Value) -> Value:
            if not reads_item(value):
                return value
            return substitute(value, lambda part: self.item._term if part == terms.ITEM else None)

        if not isinstance(given, Operation) or self.item is None:
            return given
        single = {name: getattr(given, name) for name in ("amount", "where", "key")}
        if not any(map(reads_item, [*given.refs, *given.values.values(), *single.values()])):
            return given
        return evolve(
            given,
            refs=tuple(map(filled, given.refs)),
            values={name: filled(value) for name, value in given.values.items()},
            **{name: filled(value) for name, value in single.items()},
        )


def _longest_free(role: Role) -> Value:
    """One who would have to be interrupted is taken only if none is free."""
    if not role.is_many:
        return role.holder
    return pick(role.holder, by=where(role.part("is_free"), role.part("last_ended"), math.inf))
