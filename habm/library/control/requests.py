"""Requests, which a unit holds until they are dispatched, withdrawn or expire."""

from collections.abc import Mapping, Sequence
from typing import Any

from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import Declaration, label, trail
from habm.formalism.events import Guard, InPort, OutPort, Port
from habm.formalism.expressions import Value, as_list, describe_value
from habm.formalism.functions import now
from habm.formalism.items import item
from habm.formalism.modes import Mode, On
from habm.formalism.structure import Population
from habm.formalism.variables import Aux, Queue, Var
from habm.library.control.interface import Role
from habm.library.control.units import SystemUnit, Unit
from habm.library.control.wiring import ACTIVITIES, REPORTING, SYSTEM, Wiring, worth_showing
from habm.library.effects import NOTHING, Effect, add, change, put, take, take_first
from habm.library.parts import all_of, declared_in, equals, is_number, is_same, item_of
from habm.library.process.measures import Measured

EXPIRY = SYSTEM + 1  # a request can still be dispatched at the very time at which it expires

# What has become of a request, as a list tells the one outside that passed it on. It has lapsed if
# it has expired and nobody has been told, and is settled if it has ended in any other way.
TAKEN, SETTLED, LAPSED = 0, 1, 2


class Requests(Measured):
    """The requests of one kind that a unit holds, at most one for each object.

    A source is a port, whose message is about its field ``item`` or else its sender, or a step of a
    path, such as ``patients.in_triage``. Without any, it has a port of its own, ``file``.

    The lowest ``priority`` is first, and of equals the first to come. A message at ``withdraw``
    takes one back. One expires when it has waited for ``expires``, or is first while ``outdated``
    holds, and ``on_expiry`` hears of it. The fields named in ``keep`` can be read by a `Dispatch`.
    """

    shown = ("length",)

    def __init__(
        self,
        unit: Unit,
        *sources: Port | Mode,
        priority: Value = None,
        only_if: Value = True,
        withdraw: Port | Sequence[Port] | None = None,
        expires: Value = None,
        outdated: Value = None,
        on_expiry: Port | None = None,
        keep: str | Sequence[str] = (),
    ) -> None:
        settings = {"from": list(sources), "priority": priority, "only_if": only_if}
        super().__init__(worth_showing({**settings, "expires": expires, "outdated": outdated}))
        self._unit = Unit._read(self, unit)
        self._priority = 0 if priority is None else self._expression("priority", priority)
        expires = None if expires is None else self._expression("expires", expires)
        self._only_if = only_if
        self._expires, self._outdated, self._on_expiry = expires, outdated, on_expiry
        self._steps = [Role.read(self, source) for source in sources if isinstance(source, Mode)]
        self._ports = [source for source in sources if not isinstance(source, Mode)]
        self._ports += [step.part("request_{}") for step in self._on_their_path()]
        if not sources:
            self.file = InPort("item", *as_list(keep))
            self._ports = [self.file]
        self._withdrawals = as_list(withdraw) + [step.part("_withdraw") for step in self._steps]
        for port in self._ports + self._withdrawals:
            if not isinstance(port, Port):
                raise self.mistake(
                    "needs ports, such as patients.call, or steps of a path, such as "
                    f"patients.in_triage, but was given {describe_value(port)}."
                )
        inlets = [p for p in self._ports if isinstance(p, InPort) and "item" in p._fields]
        self._inlets = inlets[:1]  # by which a unit outside can pass a request on to it
        if inlets:
            self._news, self._take_back = OutPort("item", "outcome"), InPort("item")
            self._ended = Queue()  # keyed by the outcome, until that has been sent
            self._withdrawals.append(self._take_back)
        self._refuse(is_number(expires) and expires < 0, "has a negative time for expires=.")
        self._can_expire = expires is not None or outdated is not None

        self.items, self._since = Queue(), Queue()
        self._origin = Queue()  # keyed by the number of the list in which each was first filed
        self._queues = [self.items, self._since, self._origin]
        if expires is not None:
            self._deadlines = Queue()
            self._queues.append(self._deadlines)
        self._lapsed = Queue()  # those that were filed here, until they have been told
        self.length = Aux(self.items.length)
        if isinstance(unit, SystemUnit):
            self.mean_length = self._average("length", self.length)
        self.filed, self.dispatched, self.expired = Var(0), Var(0), Var(0)
        self.withdrawn = Aux(self.filed - self.dispatched - self.expired - self.length)
        self._durations("wait")
        self._kept = {name: self._keep(name) for name in as_list(keep)}

    def _on_their_path(self) -> list[Role]:
        for step in self._steps:
            if step.mode not in step.interface._asks_for():
                raise self.mistake(
                    f"waits for requests for '{step.mode}', which is not on the path of "
                    f"'{label(step.holder)}'. Put it there, or give it a port of theirs."
                )
        return self._steps

    def _keep(self, name: str) -> Queue:
        if name in self._parts or not all(name in port._fields for port in self._ports):
            raise self.mistake(
                f"cannot keep '{name}'. That must be a field of each of its ports, and not the "
                "name of one of its own parts."
            )
        setattr(self, f"_kept_{name}", values := Queue())
        setattr(self, name, values.key(item))
        self._queues.append(values)
        return values

    def arrows(self) -> list[tuple[Block, str, Block]]:
        return [(self._unit, "holds", self)]

    def _filing(
        self, model: ClassBody, ref: Value, fields: Mapping[str, Value], origin: Value = None
    ) -> Effect:
        keys = {f"kept_{name}": fields[name] for name in self._kept}
        keys["origin"] = self._place_in(model) if origin is None else origin
        keys["priority"] = model.for_item(self._priority, ref)
        if self._expires is not None:
            keys["patience"] = model.for_item(self._expires, ref)
        return self._holding(ref, keys)

    def _holding(self, ref: Value, keys: Mapping[str, Value]) -> Effect:
        """A second request of an object replaces its first."""
        effect = take(ref, *self._queues) + add(self.filed)
        effect += put(self.items, ref, keys["priority"]) + put(self._origin, ref, keys["origin"])
        effect += put(self._since, ref, now)
        if self._expires is not None:
            effect += change(self._deadlines, lambda old: old.after(ref, keys["patience"]))
        return sum((put(kept, ref, keys[f"kept_{n}"]) for n, kept in self._kept.items()), effect)

    def _keys(self, ref: Value = item) -> dict[str, Value]:
        """All that `_holding` needs to file a request again."""
        keys = {f"kept_{name}": kept.key(ref) for name, kept in self._kept.items()}
        keys |= {"origin": self._origin.key(ref), "priority": self.items.key(ref)}
        if self._expires is not None:
            keys["patience"] = self._deadlines.key(ref) - self._since.key(ref)
        return keys

    def _place_in(self, model: ClassBody) -> int:
        """From 1, because 0 is the key of an object that has no request."""
        return model.all(Requests).index(self) + 1

    def _targets(self, model: ClassBody) -> list["Requests"]:
        """The lists to which it passes requests, also those of components."""
        from habm.library.control.rules import Dispatch

        rules = [rule for rule in model.all(Dispatch) if model.current(rule._requests) is self]
        targets: list[Any] = [rule._target for rule in rules if rule._passes_on]
        return [target if target._through else model.current(target) for target in targets]

    def _origins(self, model: ClassBody) -> list["Requests"]:
        """The lists of its class in which its requests may have been filed first."""
        origins = [self]
        for known in origins:
            others = [one for one in model.all(Requests) if one not in origins]
            origins += [one for one in others if known in one._targets(model)]
        return origins

    def _may_lapse(self, model: ClassBody) -> bool:
        """Whether a request that is filed here can expire in a list that tells nobody."""
        reached = [one for one in model.all(Requests) if self in one._origins(model)]
        inner = [target for one in reached for target in one._targets(model) if target._through]
        return any(map(_is_silent, [*reached, *(model.current(trail(t)[0]) for t in inner)]))

    def _ending(self, model: ClassBody, ref: Value, origin: Value, outcome: Value) -> Effect:
        """Leaves word with the list in which the request was first filed."""
        effect = NOTHING
        for first in self._origins(model):
            is_from_there = origin == first._place_in(model)
            if first._told() and first._may_lapse(model) and not equals(outcome, SETTLED):
                effect += put(first._lapsed, ref).only_if(all_of(is_from_there, outcome == LAPSED))
            if first._inlets:
                reported = outcome if first._on_expiry is None else SETTLED
                effect += put(first._ended, ref, reported).only_if(is_from_there)
        return effect

    def _told(self) -> list[Value]:
        """An object that is not told otherwise goes on to the next step of its path."""
        return as_list(self._on_expiry) or [step.part("_skip_{}") for step in self._steps]

    def _dispatching(self, ref: Value) -> Effect:
        effect = take(ref, *self._queues) + add(self.dispatched)
        return effect + self._observe(self.waits, self._since.key(ref))

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        wiring, lists = Wiring(self, model), model.all(Requests)
        wiring.update(super().wire(model))
        for number, port in enumerate(self._ports):
            ref = item_of(port)
            for other in lists[: lists.index(self)]:
                if other._only_if is True and any(is_same(port, own) for own in other._ports):
                    raise self.mistake(
                        f"would get none of its requests, because '{label(other)}' takes them all. "
                        "Divide them with only_if=."
                    )
            is_for_me = True if self._only_if is True else model.for_item(self._only_if, ref)
            effect = self._filing(model, ref, {name: getattr(port, name) for name in self._kept})
            if port in self._inlets:
                effect += Effect(out=(self._news(item=ref, outcome=TAKEN),))
            edge = self._edge(wiring.claim(port), effect, only_if=all_of(~ref.empty, is_for_me))
            wiring.add(_numbered("note", number), edge)
        if self._inlets:
            ended = self._ended
            news = Effect(out=(self._news(item=ended.first, outcome=ended.first_key),))
            report = self._edge(Guard(ended.length > 0), news + take_first(ended), REPORTING)
            wiring.add("_report", report)
        self._wire_expiry(wiring)
        return wiring

    def _edge(self, event: Value, effect: Effect, order: float = ACTIVITIES, **more: Any) -> Value:
        return On(event, order=order, **more, **effect.labels())

    def _wire_expiry(self, wiring: Wiring) -> None:
        model, ways = wiring.model, []
        if self._expires is not None:
            is_late = (self._deadlines.length > 0) & (now >= self._deadlines.first_key)
            ways.append(("expire", self._deadlines.first, is_late, EXPIRY))
        if self._outdated is not None:
            is_stale = (self.length > 0) & model.for_item(self._outdated, self.items.first)
            ways.append(("discard", self.items.first, is_stale, ACTIVITIES))
        may_lapse = self._may_lapse(model)
        if not (ways or may_lapse):
            if self._on_expiry is not None:
                raise self.mistake("has on_expiry=, but nothing ever expires.")
            return
        told = self._told()
        outlets = [wiring.outlet(_numbered("lapse", n), port) for n, port in enumerate(told)]

        def telling(ref: Value) -> Effect:
            out = []
            for port, outlet in zip(told, outlets, strict=True):
                if set(port._fields) - {"item"}:
                    raise self.mistake(f"cannot fill the fields of '{label(port)}', except 'item'.")
                fields = dict.fromkeys(port._fields, ref)
                out.append(outlet(to=self._address(self, port, ref), **fields))
            return Effect(out=tuple(out))

        for name, ref, condition, order in ways:
            effect = take(ref, *self._queues) + add(self.expired)
            if self._on_expiry is None:
                effect += self._ending(model, ref, self._origin.key(ref), LAPSED)
            else:
                effect += telling(ref) + self._ending(model, ref, self._origin.key(ref), SETTLED)
            wiring.add(name, self._edge(Guard(condition), effect, order))
        if told and may_lapse:
            effect = telling(self._lapsed.first) + take_first(self._lapsed)
            wiring.add("_tell", self._edge(Guard(self._lapsed.length > 0), effect))

    def _address(self, block: Block, port: Value, ref: Value) -> Value:
        """A message goes to the object itself, unless it has a field to name it in."""
        holder = trail(port)[0]
        if "item" in port._fields or (port._through and not isinstance(holder, Population)):
            return None
        senders = [
            label(trail(p)[0]) for p in self._ports if p._through and "item" not in p._fields
        ]
        if port._through and len(senders) == len(self._ports) and label(holder) not in senders:
            raise block.mistake(
                f"would send '{label(port)}' to the object that made the request, which is not one "
                f"of '{label(holder)}'. Give that port the field 'item'."
            )
        return ref


def _is_silent(part: Any) -> bool:
    """Whether it is a list whose requests expire with no on_expiry=, or has one inside."""
    if isinstance(part, Requests):
        return part._can_expire and part._on_expiry is None
    return any(map(_is_silent, declared_in(part).values()))


def _numbered(name: str, number: int) -> str:
    return f"{name}_{number + 1}" if number else name
