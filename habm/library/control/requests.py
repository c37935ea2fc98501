"""Requests, which a unit holds until they are dispatched, withdrawn or expire."""

from collections.abc import Mapping, Sequence
from typing import Any

from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import Declaration, label, trail
from habm.formalism.events import Guard, InPort, OutPort, Port
from habm.formalism.expressions import Value, as_list, describe_value
from habm.formalism.functions import index, now
from habm.formalism.items import item
from habm.formalism.modes import Mode, On
from habm.formalism.structure import Population
from habm.formalism.variables import Aux, Queue, Var
from habm.library.control.interface import Role
from habm.library.control.units import SystemUnit, Unit
from habm.library.control.wiring import ACTIVITIES, SYSTEM, Wiring, worth_showing
from habm.library.effects import Effect, add, change, put, take
from habm.library.parts import all_of, is_number, is_same, item_of
from habm.library.process.measures import Measured

EXPIRY = SYSTEM + 1  # a request can still be dispatched at the very time at which it expires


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
        self._priority, self._only_if = 0 if priority is None else priority, only_if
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
            self._receipt, self._take_back = OutPort("item", "member"), InPort("item")
            self._withdrawals.append(self._take_back)
        self._refuse(is_number(expires) and expires < 0, "has a negative time for expires=.")
        can_expire = expires is not None or outdated is not None
        self._refuse(
            on_expiry is not None and not can_expire, "has on_expiry=, but nothing ever expires."
        )

        self.items, self._since = Queue(), Queue()
        self._queues = [self.items, self._since]
        if expires is not None:
            self._deadlines = Queue()
            self._queues.append(self._deadlines)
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

    def _filing(self, model: ClassBody, ref: Value, fields: Mapping[str, Value]) -> Effect:
        """A second request of an object replaces its first."""
        effect = take(ref, *self._queues) + add(self.filed)
        effect += put(self.items, ref, model.for_item(self._priority, ref))
        effect += put(self._since, ref, now)
        if self._expires is not None:
            patience = model.for_item(self._expires, ref)
            effect += change(self._deadlines, lambda old: old.after(ref, patience))
        return sum((put(kept, ref, fields[name]) for name, kept in self._kept.items()), effect)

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
                effect += Effect(out=(self._receipt(item=ref, member=index),))
            edge = self._edge(wiring.claim(port), effect, only_if=all_of(~ref.empty, is_for_me))
            wiring.add(_numbered("note", number), edge)
        if lists[0] is self:
            from habm.library.control.withdrawals import wire_withdrawals

            wire_withdrawals(wiring)
        self._wire_expiry(wiring)
        return wiring

    def _edge(self, event: Value, effect: Effect, order: float = ACTIVITIES, **more: Any) -> Value:
        return On(event, order=order, **more, **effect.labels())

    def _wire_expiry(self, wiring: Wiring) -> None:
        ways = []
        if self._expires is not None:
            is_late = (self._deadlines.length > 0) & (now >= self._deadlines.first_key)
            ways.append(("expire", self._deadlines.first, is_late, EXPIRY))
        if self._outdated is not None:
            is_stale = (self.length > 0) & wiring.model.for_item(self._outdated, self.items.first)
            ways.append(("discard", self.items.first, is_stale, ACTIVITIES))
        if not ways:
            return
        # An object that is not told otherwise goes on to the next step of its path.
        told = as_list(self._on_expiry) or [step.part("_skip") for step in self._steps]
        outlets = [wiring.outlet(_numbered("lapse", n), port) for n, port in enumerate(told)]
        for name, ref, condition, order in ways:
            effect = take(ref, *self._queues) + add(self.expired)
            for port, outlet in zip(told, outlets, strict=True):
                if set(port._fields) - {"item"}:
                    raise self.mistake(f"cannot fill the fields of '{label(port)}', except 'item'.")
                fields = dict.fromkeys(port._fields, ref)
                effect += Effect(out=(outlet(to=self._address(self, port, ref), **fields),))
            wiring.add(name, self._edge(Guard(condition), effect, order))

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


def _numbered(name: str, number: int) -> str:
    return f"{name}_{number + 1}" if number else name
