"""Control units, which switch and rank the rules that name them, and listening for events."""

from collections.abc import Mapping, Sequence
from typing import Any

from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import Declaration, label, trail
from habm.formalism.entity import Entity
from habm.formalism.events import Event, Guard, InPort, OutPort, Port
from habm.formalism.expressions import Value, as_list, describe_value
from habm.formalism.modes import Mode, On
from habm.formalism.structure import Couple
from habm.formalism.variables import Aux, Queue, Var
from habm.library.control.wiring import (
    ACTIVITIES,
    INDIVIDUAL,
    SYSTEM,
    Wiring,
    inside,
    worth_showing,
)
from habm.library.parts import all_of, any_of, declared_in


class Unit(Block):
    """``is_on`` is true in the modes of ``during``, unless it has been switched off."""

    _order: int

    def __init__(
        self, during: Value, switch_on: Value, switch_off: Value, starts_on: Value
    ) -> None:
        self._during, self._switches = as_list(during), (as_list(switch_on), as_list(switch_off))
        for mode in self._during:
            if not isinstance(mode, Mode) or mode._through:
                raise self.mistake(
                    f"needs modes of its own class for during=, not {describe_value(mode)}."
                )
        for event in (*self._switches[0], *self._switches[1]):
            if not isinstance(event, Event | Port):
                raise self.mistake(
                    "is switched by events, such as a port or Guard(condition), but was given "
                    f"{describe_value(event)}."
                )
        self._switch: Value = True
        if any(self._switches) or starts_on is not True:
            self._switch = self.is_switched_on = Var(starts_on)
        self.is_on = Aux(all_of(any_of(*self._during) if self._during else True, self._switch))
        self._is_always_on = not self._during and self._switch is True

    @staticmethod
    def _read(block: Block, value: Value) -> "Unit":
        if not isinstance(value, Unit) or value._through:
            raise block.mistake(
                "needs a SystemUnit or an IndividualUnit of its own class first, but was given "
                f"{describe_value(value)}."
            )
        return value

    def _allows(self) -> Value:
        return True if self._is_always_on else self.is_on

    def _depth(self, model: ClassBody) -> int:
        return 0

    def settings(self) -> Mapping[str, Value]:
        on, off = self._switches
        return worth_showing({"during": self._during, "switch_on": on, "switch_off": off})

    def wire(self, model: ClassBody) -> Wiring:
        from habm.library.control.checks import check

        check(self, model)
        wiring = Wiring(self, model)
        for name, events in zip(("switch_on", "switch_off"), self._switches, strict=True):
            if events:
                is_on = name == "switch_on"
                edge = On(
                    *map(wiring.claim, events),
                    only_if=~self._switch if is_on else self._switch,
                    reset={self._switch: is_on},
                    order=ACTIVITIES,
                )
                wiring.add(name, edge)
        return wiring


class SystemUnit(Unit):
    """Holds requests and rules for a part of a network. The rules of its ``parent`` go first.

    It is on in the modes of ``during``, and between events of ``switch_on`` and ``switch_off``.
    """

    _order = SYSTEM

    def __init__(
        self,
        parent: "SystemUnit | None" = None,
        *,
        during: Mode | Sequence[Mode] | None = None,
        switch_on: Value = None,
        switch_off: Value = None,
        starts_on: Value = True,
    ) -> None:
        if parent is not None and (not isinstance(parent, SystemUnit) or parent._through):
            raise self.mistake(
                f"needs a SystemUnit of its own class as its parent, not {describe_value(parent)}."
            )
        self._parent = parent
        super().__init__(during, switch_on, switch_off, starts_on)

    def _depth(self, model: ClassBody) -> int:
        line = [self]
        while line[-1]._parent is not None:
            parent = model.current(line[-1]._parent)
            if parent in line:
                raise self.mistake("is its own ancestor. Units form a tree.")
            line.append(parent)
        return len(line) - 1

    def arrows(self) -> list[tuple[Block, str, Block]]:
        return [] if self._parent is None else [(self._parent, "controls", self)]


class IndividualUnit(Unit):
    """An object's own intelligence. While it is off, its rules and updates do nothing.

    It is on in the modes of ``during``, and between events of ``switch_on`` and ``switch_off``.
    While it is on, the ports of ``listens_to`` hear what a `Listen` brings them.
    """

    _order = INDIVIDUAL

    def __init__(
        self,
        *,
        during: Mode | Sequence[Mode] | None = None,
        switch_on: Value = None,
        switch_off: Value = None,
        starts_on: Value = True,
        listens_to: InPort | Sequence[InPort] | None = None,
    ) -> None:
        super().__init__(during, switch_on, switch_off, starts_on)
        self._ports = as_list(listens_to)
        for port in self._ports:
            if not isinstance(port, InPort) or port._through:
                raise self.mistake(
                    f"needs InPorts of its own class for listens_to=, not {describe_value(port)}."
                )
        if self._ports:
            is_known = self._is_known_to_be_on = Var(False)
            self._attention = OutPort("is_on")
            self._announce = On(
                Guard(self.is_on != is_known),
                out=self._attention(is_on=self.is_on),
                reset={is_known: self.is_on},
                order=ACTIVITIES,
            )


class Listen(Block):
    """Brings the messages of ``source`` to ``port``, in those objects whose unit is on.

    The others are not even visited. Fields pass by name, and one called ``source`` gets the sender.
    """

    def __init__(self, source: Port, port: InPort) -> None:
        if not isinstance(source, Port):
            raise self.mistake(
                "needs a port to listen to, such as siren.sound or treatment.ended, but was given "
                f"{describe_value(source)}."
            )
        attention = self._attention_for(port)
        self._source, self._port = source, port

        listeners, hear, notice = Queue(), InPort(*port._fields), InPort("is_on")
        tell, listener = OutPort(*port._fields), notice.sender
        fields = {name: getattr(hear, name) for name in port._fields}
        members = {
            "listeners": listeners,
            "hear": hear,
            "notice": notice,
            "tell": tell,
            "join": On(
                notice, only_if=notice.is_on != 0, reset={listeners: listeners.plus(listener)}
            ),
            "leave": On(notice, reset={listeners: listeners.without(listener)}),
            "pass_on": On(hear, out=tell(to=listeners, **fields), order=ACTIVITIES),
        }
        channel: Any = type("Channel", (Entity,), members)()
        self._channel = channel
        self.listeners = Aux(channel.listeners.length)
        has_source = "source" in port._fields and "source" not in source._fields
        given = {"source": source.sender} if has_source else None
        self._hearing = Couple(source, channel.hear, map=given)
        self._noticing = Couple(attention, channel.notice)
        self._telling = Couple(channel.tell, port)

    def _attention_for(self, port: Value) -> Declaration:
        steps = trail(port) if isinstance(port, InPort) else ()
        for name, unit in declared_in(steps[0]).items() if len(steps) == 2 else ():
            if isinstance(unit, IndividualUnit):
                if label(steps[1]) in map(label, unit._ports):
                    return inside(steps[0], f"{name}._attention")  # type: ignore[no-any-return]
        raise self.mistake(
            f"leads to {describe_value(port)}, to which no unit listens. Give it an InPort of a "
            "population or component whose class has IndividualUnit(listens_to=that_port)."
        )

    def settings(self) -> Mapping[str, Value]:
        return {"source": self._source, "port": self._port}
