"""What a Python action sees: the live entity as ``self``, and its ``event``."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from habm.formalism import specification as spec
from habm.formalism.declarations import Declaration
from habm.formalism.errors import here, suggestion
from habm.formalism.naming import settable
from habm.formalism.sorts import SORTS
from habm.kernel import codes
from habm.kernel import program as kernel
from habm.lowering.layout import Role
from habm.simulation.naming import is_ref

if TYPE_CHECKING:
    from habm.simulation.host import Host


def encode(host: Host, value: Any, sort: str, name: str) -> float:
    """A Python value as the kernel's number. ``sort`` is what the variable or field may hold."""
    if isinstance(value, Live) or value is None:
        found, number = "ref", codes.NOBODY if value is None else value._ref
    elif isinstance(value, str):
        found, number = "string", host.strings.encode(value)
    elif isinstance(value, float | int | numbers.Real | np.bool_):
        found, number = "number", float(value)
    else:
        found, number = type(value).__name__, 0.0
    if found != sort and (sort != "any" or found not in ("ref", "string", "number")):
        wanted = "number, string or entity" if sort == "any" else sort
        raise TypeError(f"'{name}' needs a {wanted}, but was given {value!r}.")
    if math.isnan(number):
        raise ValueError(f"'{name}' was given NaN.")
    return number


def decode(host: Host, value: float) -> Any:
    if value < codes.NOBODY:
        return value
    if is_ref(value):
        return None if value == codes.NOBODY else Live(host, value)
    return host.strings.texts.get(value, value)


class Live:
    """An entity of a running model. Two are equal if they are the same entity.

    One that has been removed is false, like None, and cannot be read.
    """

    __slots__ = ("_host", "_ref")
    _host: Host
    _ref: float

    def __init__(self, host: Host, ref: float) -> None:
        object.__setattr__(self, "_host", host)
        object.__setattr__(self, "_ref", ref)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Live) and other._ref == self._ref

    def __hash__(self) -> int:
        return hash(self._ref)

    def __bool__(self) -> bool:
        return self._host.kernel.role_of(self._ref) >= 0

    def __repr__(self) -> str:
        return f"<{self._host.name_of(self._ref) or 'a removed entity'}>"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        host, role = self._host, role_of(self)
        element = role.kind.elements.get(name)
        if isinstance(element, spec.Variable) and element.kind == "queue":
            return LiveQueue(self, name, ())
        if isinstance(element, spec.Port | spec.Links):
            return Handle(self, element)
        if isinstance(element, spec.Component) and element.is_population:
            return Members(self, element)
        if name != "mode" and not isinstance(
            element, spec.Variable | spec.Flow | spec.Mode | spec.Component
        ):
            raise AttributeError(
                f"{role.kind.name} has no '{name}' to read. {suggestion(name, role.kind.elements)}"
            )
        value = host.kernel.read(host.actions.read(role, name), self._ref)
        if isinstance(element, spec.Variable):
            is_whole = element.kind != "stock" and element.value.is_Integer and abs(value) < 2**53
            return int(value) if is_whole and value.is_integer() else decode(host, value)
        if name == "mode":
            return list(role.modes)[int(value)]
        return bool(value) if isinstance(element, spec.Mode) else decode(host, value)

    def __setattr__(self, name: str, value: Any) -> None:
        host, role = self._host, role_of(self)
        event, variable = host.event, role.kind.variables.get(name)
        if event is None or event._entity != self:
            raise AttributeError(f"Only its own action can change {self!r}. Send it a message.")
        if variable is None or variable.kind not in ("stock", "var", "ref", "queue"):
            known = [v.name for v in role.kind.variables_of("stock", "var", "ref", "queue")]
            raise AttributeError(
                f"An action can set a Stock, Var, Ref or Queue, and '{name}' is none of "
                f"{role.kind.name}'s. {suggestion(name, known)}"
            )
        if variable.kind != "queue":
            number = encode(host, value, SORTS[variable], name)
            host.kernel.write(host.actions.write(role, name, event._edge.label), self._ref, number)
        elif isinstance(value, LiveQueue) and (value._owner, value._name) == (self, name):
            for kind, ref, key in value._changes:
                event._act(
                    host.actions.change_queue(role, name, kind, event._edge.label), [1, ref, key]
                )
        else:
            raise TypeError(f"Set the queue to a change of itself: self.{name} = self.{name}.rest.")


def role_of(entity: Live) -> Role:
    host = entity._host
    if host.event is None:
        raise RuntimeError("A live entity can be used only while an action runs.")
    number = host.kernel.role_of(entity._ref)
    if number < 0:
        raise LookupError("This entity has been removed. Test it first: 'if entity:'.")
    return host.lowered.layout.roles[number]


class LiveQueue:
    """A queue in an action. As in a reset, it changes when assigned: ``self.q = self.q.rest``."""

    def __init__(
        self, owner: Live, name: str, changes: tuple[tuple[int, float, float], ...]
    ) -> None:
        self._owner, self._name, self._changes = owner, name, changes

    def _role(self) -> Role:
        if self._changes:
            raise TypeError("Assign the altered queue before reading it.")
        return role_of(self._owner)

    def _read(self, part: int) -> float:
        host = self._owner._host
        return host.kernel.read(host.actions.read(self._role(), self._name, part), self._owner._ref)

    def _changed(self, kind: int, entity: Live | None, key: float = 0) -> LiveQueue:
        host = self._owner._host
        change = kind, encode(host, entity, "ref", self._name), encode(host, key, "number", "key")
        return LiveQueue(self._owner, self._name, (*self._changes, change))

    def __len__(self) -> int:
        return int(self._read(0))

    def __iter__(self) -> Iterator[Live]:
        host = self._owner._host
        tickets = host.kernel.queued(self._role().queues[self._name].slot, self._owner._ref)
        return (Live(host, ref) for _, _, ref in sorted(tickets))

    @property
    def length(self) -> int:
        return len(self)

    @property
    def first(self) -> Live:
        ref = self._read(1)
        if math.isnan(ref):
            raise IndexError(f"The queue '{self._name}' is empty.")
        return Live(self._owner._host, ref)

    @property
    def rest(self) -> LiveQueue:
        return self._changed(codes.REST, None)

    def plus(self, entity: Live, key: float = 0) -> LiveQueue:
        return self._changed(codes.PLUS, entity, key)

    def without(self, entity: Live) -> LiveQueue:
        return self._changed(codes.WITHOUT, entity)


class Handle:
    """A port or links in an action: ``self.port(field=1)``, or ``self.links[a]`` for neighbours."""

    def __init__(self, owner: Live, element: spec.Element) -> None:
        self._owner, self._element = owner, element

    def __call__(self, /, **contents: Any) -> tuple[Handle, dict[str, Any]]:
        return self, contents

    def __getitem__(self, member: Live) -> list[Live]:
        host, links = self._owner._host, role_of(self._owner).links[self._element.name]
        if role_of(member).record is not links.scope.roles[0]:
            raise LookupError(f"'{self._element.name}' does not link {member!r}.")
        return [Live(host, ref) for ref in host.kernel.neighbours(links.outgoing, member._ref)]


class Members(Handle):
    """A population in an action: its living members, oldest first."""

    def __iter__(self) -> Iterator[Live]:
        host, members = self._owner._host, role_of(self._owner).children[self._element.name]
        return (
            Live(host, ref) for ref in host.kernel.members(members.scope.record, self._owner._ref)
        )

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, position: Any) -> Any:
        return list(self)[position]


class Event:
    """The occasion of a Python action. The fields of its message, if any, are attributes too.

    A port, population or links may be given as ``self.name``, ``Kind.name`` or ``"name"``.
    """

    def __init__(self, host: Host, entity: Live, role: Role, edge: kernel.Edge) -> None:
        self._host, self._entity, self._role, self._edge = host, entity, role, edge
        self._rng: np.random.Generator | None = None

    @property
    def time(self) -> float:
        """The model time."""
        return self._host.options.start + self._host.kernel.clock()[0]

    @property
    def rng(self) -> np.random.Generator:
        """A numpy generator that is seeded from the entity's own stream. Do not keep it."""
        self._require_current()
        self._rng = self._rng or self._host.generator(self._entity._ref)
        return self._rng

    @property
    def message(self) -> SimpleNamespace | None:
        """The fields and the ``sender`` of the message that took the edge; None if none did."""
        fields = self._fields()
        return (
            None
            if fields is None
            else SimpleNamespace(**{name: self._field(name) for name in (*fields, "sender")})
        )

    def _require_current(self) -> None:
        if self._host.event is not self:
            raise RuntimeError("An event can be used only while its action runs.")

    def _fields(self) -> tuple[str, ...] | None:
        self._require_current()
        slot = self._host.kernel.message_port()
        return None if slot < 0 else self._role.kind.find(list(self._role.ports)[slot]).fields  # type: ignore[union-attr]

    def _field(self, name: str) -> Any:
        fields = self._fields()
        if fields is None or name not in (*fields, "sender"):
            advice = (
                "No message took this edge."
                if fields is None
                else suggestion(name, (*fields, "sender"))
            )
            raise AttributeError(f"The event has no '{name}'. {advice}")
        position = -1 if name == "sender" else fields.index(name)
        return decode(self._host, self._host.kernel.message_value(position))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._field(name)

    def _name(self, given: Any, choices: Mapping[str, Any], what: str) -> str:
        if isinstance(given, Handle) and given._owner == self._entity:
            given = given._element.name
        elif isinstance(given, Declaration) and not given._through:
            given = given._label
        if not isinstance(given, str) or given not in choices:
            advice = suggestion(str(given), choices)
            raise LookupError(f"{self._role.kind.name} has no {what} {given!r}. {advice}")
        return given

    def _act(self, edge: kernel.Edge, values: list[float]) -> float:
        self._require_current()
        return self._host.kernel.act(edge, self._entity._ref, values, self._edge.order)

    def _operate(self, kind: str, subject: str | None, *entities: Live | None) -> None:
        edge = self._host.actions.operate(self._role, kind, subject, (), self._edge.label)
        self._act(edge, [encode(self._host, entity, "ref", kind) for entity in entities])

    def _population(self, given: Any) -> str:
        populations = {name: c for name, c in self._role.kind.components.items() if c.is_population}
        return self._name(given, populations, "population")

    def send(self, port: Any, /, **contents: Any) -> None:
        """Send from an OutPort: ``event.send(self.port, field=value, to=entity)``."""
        if isinstance(port, tuple):
            port, contents = port[0], port[1] | contents
        host, ports = self._host, self._role.kind.ports
        name = self._name(port, {n: p for n, p in ports.items() if p.direction == "out"}, "OutPort")
        is_addressed = "to" in contents
        addressee = encode(host, contents.pop("to", None), "ref", "to")
        values = field_values(host, ports[name], contents)
        self._act(
            host.actions.send(self._role, name, is_addressed, self._edge.label),
            [*values, addressee],
        )

    def create(self, population: Any, n: int = 1, /, **values: Any) -> Live | None:
        """Add members, and give the last."""
        host, name = self._host, self._population(population)
        kind = self._role.kind.components[name].kind
        paths = tuple(settable(kind, keyword, here()) for keyword in values)
        numbers = [encode(host, n, "number", "n")]
        for path, (keyword, value) in zip(paths, values.items(), strict=True):
            element = kind.find(path)
            if isinstance(element, spec.Variable) and element.kind == "draw":
                raise TypeError(
                    f"create() cannot set the Draw '{keyword}', which all members share."
                )
            sort = SORTS[element] if isinstance(element, spec.Variable) else "string"
            numbers.append(
                encode(
                    host, value._label if isinstance(value, Declaration) else value, sort, keyword
                )
            )
        made = self._act(
            host.actions.operate(self._role, "create", name, paths, self._edge.label), numbers
        )
        return decode(host, made)  # type: ignore[no-any-return]

    def destroy(self, member: Live | None) -> None:
        """Remove a member."""
        self._operate("destroy", None, member)

    def move(self, member: Live | None, to: Any) -> None:
        """Move a member to another population of its kind."""
        self._operate("move", self._population(to), member)

    def link(self, links: Any, a: Live | None, b: Live | None) -> None:
        """Link two members."""
        self._operate("link", self._name(links, self._role.links, "links"), a, b)

    def unlink(self, links: Any, a: Live | None, b: Live | None) -> None:
        """Remove the link between two members."""
        self._operate("unlink", self._name(links, self._role.links, "links"), a, b)

    def rewire(self, links: Any, graph: Any) -> None:
        """Replace all links by a graph over the living members, oldest first."""
        self._host.action_graph = graph
        self._operate("rewire", self._name(links, self._role.links, "links"))


def field_values(host: Host, port: spec.Port, contents: Mapping[str, Any]) -> list[float]:
    for name in contents:
        if name not in port.fields:
            raise TypeError(
                f"The port '{port.name}' has no field '{name}'. {suggestion(name, port.fields)}"
            )
    if len(contents) < len(port.fields):
        raise TypeError(
            f"A message of '{port.name}' needs all its fields: {', '.join(port.fields)}."
        )
    return [encode(host, contents[name], "any", name) for name in port.fields]
