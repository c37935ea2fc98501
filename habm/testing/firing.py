"""`fire`: takes one edge from a stated state.

The engine runs a copy of the model that has no other edges, for one instant.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from attrs import evolve, field, frozen

from habm.formalism import altering, terms
from habm.formalism import specification as spec
from habm.formalism.altering import Kind
from habm.formalism.entity import Entity, Model, specify, specify_term
from habm.formalism.errors import here, listing, suggestion
from habm.formalism.terms import Path, Term, build
from habm.phrasing.formulas import formula
from habm.simulation.options import Settings
from habm.testing import deriving as make
from habm.testing.deriving import NO, YES, all_of, named
from habm.testing.trials import Derived, edge_path, start_of, state_of

_READY = "(ready)"  # from when the stated state is in place until an edge has fired


@frozen
class Sent:
    """A message. ``to`` is the name of its addressee, or None if it has none."""

    port: str
    fields: Mapping[str, Any] = field(factory=dict)
    to: str | None = None

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]


class Outbox(list[Sent]):
    """Messages in the order sent. ``"port" in sent`` asks for one of that port."""

    def __contains__(self, wanted: object) -> bool:
        return any(wanted in (message, message.port) for message in self)


@frozen(kw_only=True)
class Firing:
    """What came of an edge. If it was not enabled, the state is the one stated."""

    enabled: bool
    mode: str
    state: dict[str, Any]  # by the names of ``run.final``
    before: dict[str, Any]
    sent: Outbox
    queues: dict[str, list[str]]  # who stands in each of the entity's queues
    reason: str  # why it was not enabled

    def __bool__(self) -> bool:
        return self.enabled


def fire(model: Model, edge: Any, /, **fields: Any) -> Firing:
    """Take one edge from the state that a configured copy states, and advance no time.

    A timer counts as due, and a ``Becomes`` as occurring if its condition holds. Keywords are the
    fields of the edge's message, ``sender="name"``, a name for a Ref, a list of names for a Queue,
    numbers for Observations, or options of `simulate`. A Queue may be ``{name: key}``. Each name
    makes an entity that stands in for another, unless it is a member's, such as ``"people[2]"``.
    Where an edge reads through a ref, ``stand_ins={"ann": Person(age=80)}`` says what they are.
    """
    root, path = specify(model), edge_path(model, edge)
    owner = root.kind.owner(path)
    assert owner
    if root.kind.population_of(path):
        raise ValueError(
            f"'{'.'.join(path)}' is an edge of many members. Fire it in one on its own: "
            f'fire({owner.name}(...), "{path[-1]}").'
        )
    events = owner.edges[path[-1]].events
    wanted = {event: _fields_of(owner, event) for event in events}
    given = {name for name in fields if any(name in each for each in wanted.values())}
    held = [variable.name for variable in owner.variables_of("ref", "queue", "observations")]
    known = [*(n for each in wanted.values() for n in each), *held, *Settings.__annotations__]
    known += ["stand_ins"] + ["sender"] * any(event.kind == "message" for event in events)
    for name in fields.keys() - set(known):
        advice = f"Set it on the model: {owner.name}({name}=...)."
        advice = advice if name in (*owner.variables, "mode") else suggestion(name, known)
        raise TypeError(f"The edge '{path[-1]}' has no field '{name}'. {advice}")
    if not (offered := [event for event in events if given == set(wanted[event])]):
        needed = " or ".join(listing(each) for each in wanted.values() if each)
        raise TypeError(f"The edge '{path[-1]}' needs a message with the fields {needed}.")
    message = {name: _constant(model, name, fields.pop(name)) for name in wanted[offered[0]]}
    entities = {name: fields.pop(name) for name in ("sender", *held) if name in fields}
    kinds = {name: specify(kind) for name, kind in fields.pop("stand_ins", {}).items()}
    for event in offered:
        if firing := _Attempt(root, path, event, message, entities, kinds).run(fields):
            break
    return firing


def _fields_of(kind: Kind, event: spec.Event) -> tuple[str, ...]:
    port = kind.find(event.port) if event.port else None
    return port.fields if isinstance(port, spec.Port) else ()


def _constant(model: Model, name: str, value: Any) -> Term:
    term = specify_term(model, value, f"The field '{name}'")
    if any(isinstance(part, terms.Name | terms.Field) for part in terms.walk(term)):
        raise TypeError(f"The field '{name}' needs a number or a string, not an expression.")
    return term


def _stand_in(name: str, configured: spec.Component) -> spec.Component:
    key = f"({name})"

    def renamed(part: Term) -> Term | None:
        return named(key, *part.value[1:]) if isinstance(part, terms.Name) else None

    values = {path: terms.rewrite(value, renamed) for path, value in configured.values.items()}
    return evolve(configured, name=key, kind=make.inert(configured.kind), values=values)


class _Attempt:
    """Offers one event to the edges that wait for it."""

    def __init__(
        self,
        root: spec.Component,
        path: Path,
        event: spec.Event,
        message: Mapping[str, Term],
        entities: Mapping[str, Any],
        kinds: Mapping[str, spec.Component],
    ) -> None:
        owner = root.kind.owner(path)
        assert owner
        self.root, self.owner, self.edge = root, owner, owner.edges[path[-1]]
        self.path, self.event, self.message, self.entities = path[:-1], event, message, entities
        self.prefix = "".join(f"{name}." for name in self.path)
        self.order = make.last_order(root.kind)
        self.stand_ins = {f"({name})": _stand_in(name, kind) for name, kind in kinds.items()}
        self.sent, self.taker = Outbox(), ""
        self.all_queues: dict[str, list[str]] = {}

    def run(self, options: Mapping[str, Any]) -> Firing:
        before = self.state_after(self.set_up, options)
        state = self.state_after(self.offer, {**options, "seed": self.seed})
        mode, enabled = state[f"{self.prefix}mode"], self.taker == self.edge.name
        return Firing(
            enabled=enabled,
            mode=mode,
            state=state,
            before=before,
            sent=self.sent,
            queues={n: q for n, q in self.all_queues.items() if not spec.is_private(n)},
            reason="" if enabled else self.reason(mode),
        )

    def state_after(
        self, add: Callable[[Kind], Kind], options: Mapping[str, Any]
    ) -> dict[str, Any]:
        kind = altering.changing(make.inert(self.root.kind), self.path, add)
        self.simulation = Derived(self.root, kind, start_of(kind, options), **options)
        run = self.simulation.run()
        self.seed = run.seed
        return {name: self.plain(value) for name, value in state_of(run).items()}

    def reason(self, mode: str) -> str:
        if self.edge.source not in (None, mode) or self.owner.modes[mode].final:
            return f"{self.owner.name} is in the mode '{mode}'. State another with mode=."
        if self.taker:
            return f"The edge '{self.taker}' takes the event first."
        conditions = self.event.arguments if self.event.kind in ("guard", "becomes") else ()
        if written := [term for term in (*conditions, self.edge.only_if) if term != sympy.true]:
            return f"'{formula(all_of(*written) if written[1:] else written[0])}' does not hold."
        return "No running entity is there to send the message, or to take it."

    def set_up(self, kind: Kind) -> Kind:
        """With the refs and queues that the test has stated."""
        held = {name: self.holding(name) for name in self.entities if name != "sender"}
        setting = make.on(
            "(set)", make.event("after", NO), self.order, {**held, _READY: YES}, action=self.look
        )
        return altering.adding(kind, altering.variable(_READY), setting, *self.stand_ins.values())

    def offer(self, kind: Kind) -> Kind:
        kind = self.set_up(kind)
        if self.event.kind == "message":
            kind = self.sending(kind)
        awaited = self.event
        if awaited.kind not in ("guard", "message"):
            condition = awaited.arguments if awaited.kind == "becomes" else ()
            awaited = make.event("becomes", all_of(named(_READY), *condition))
        for edge in self.owner.edges.values():
            if self.event in edge.events:
                edge = evolve(edge, events=(awaited,), only_if=all_of(named(_READY), edge.only_if))
                parts = self.watched(edge) if edge.name == self.edge.name else [self.rival(edge)]
                kind = altering.adding(kind, *parts)
        return kind

    def stand_in(self, name: object) -> Term:
        """A ref to a component of that name, which is made if there is none."""
        member = re.fullmatch(r"(.+)\[(\d+)\]", name) if isinstance(name, str) else None
        if member and getattr(self.owner.components.get(member[1]), "is_population", False):
            return build(terms.Numbered, terms.Whole((member[1],)), sympy.Integer(member[2]))
        if not isinstance(name, str) or not name or "." in name:
            raise TypeError(f"An entity is given by a name, such as 'ann', not {name!r}.")
        if name in self.owner.components and not self.owner.components[name].is_population:
            return named(name)
        key = f"({name})"
        self.stand_ins.setdefault(key, _stand_in(name, specify(Entity)))
        return named(key)

    def holding(self, name: str) -> Term:
        given = self.entities[name]
        if self.owner.variables[name].kind == "ref":
            return terms.NOBODY if given is None else self.stand_in(given)
        held = named(name)
        if self.owner.variables[name].kind == "observations":
            if not isinstance(given, list | tuple):
                raise TypeError(f"'{name}' is given as a list of numbers, not {given!r}.")
            for value in given:
                held = build(terms.Observe, held, sympy.Float(value))
            return held
        if not isinstance(given, list | tuple | Mapping):
            raise TypeError(f"The queue '{name}' is given as a list of names, not {given!r}.")
        for member in given:
            key = sympy.Float(given[member]) if isinstance(given, Mapping) else NO
            held = build(terms.Plus, held, self.stand_in(member), key)
        return held

    def sending(self, kind: Kind) -> Kind:
        """The message comes from the component whose port it is, or else from a stand-in."""
        *component, name = self.event.port
        send = spec.Send(port=name, fields=self.message, to=None)
        edge = make.on("(send)", make.event("after", NO), self.order + 1, {}, out=(send,))
        if component:
            number = self.entities.get("sender", 0)
            if not isinstance(number, int):
                raise TypeError(f"sender= is the index of one of '{'.'.join(component)}'.")
            edge = evolve(edge, only_if=build(sympy.Eq, terms.INDEX, sympy.Integer(number)))
            return altering.changing(
                kind, tuple(component), lambda sender: altering.adding(sender, edge)
            )
        sent_by = self.stand_in(self.entities.get("sender", "sender"))
        if not isinstance(sent_by, terms.Name):
            raise TypeError(f"A message to '{name}' comes from a stand-in. Name no member for it.")
        (key,) = sent_by.value
        port = evolve(self.owner.ports[name], name="(out)", direction="out")
        edge = evolve(edge, out=(evolve(send, port=port.name),))
        wire = spec.EventMap(
            name="(wire)", location=here(), source=(key, port.name), target=(name,),
            fields={f: terms.Field((key, port.name, f)) for f in port.fields}, where=sympy.true,
            delay=None, via=None, to="all", during=None,
        )  # fmt: skip
        sender = self.stand_ins.get(key) or kind.components[key]
        return altering.adding(
            kind, evolve(sender, kind=altering.adding(sender.kind, port, edge)), wire
        )

    def rival(self, edge: spec.Edge) -> spec.Edge:
        """It may take the event, but does nothing with it."""

        def action(entity: Any, event: Any) -> None:
            self.taker = edge.name

        name, reset = f"({edge.name})", {_READY: NO}
        return evolve(edge, name=name, targets={}, out=(), reset=reset, do=(), action=action)

    def watched(self, edge: spec.Edge) -> list[spec.Element]:
        """The edge puts what it sends in variables, from which an action reads it."""
        crowds = [self.queue_addressed(send) for send in edge.out]
        singles = [evolve(s, to=None) if c else s for s, c in zip(edge.out, crowds, strict=True)]
        slots = [
            {part: (f"{send.port}({part}, {number})", value) for part, value in parts.items()}
            for number, send in enumerate(singles)
            for parts in [{**send.fields, **({} if send.to is None else {"to": send.to})}]
        ]

        def action(entity: Any, event: Any) -> None:
            self.taker = edge.name
            for send, slot, crowd in zip(edge.out, slots, crowds, strict=True):
                contents = {part: getattr(entity, slot[part][0]) for part in slot}
                for to in [{"to": name} for name in self.all_queues[crowd]] if crowd else [{}]:
                    self.note(send.port, contents | to)
            if edge.action:
                edge.action(entity, _Listener(event, self.note))
            self.look(entity, event)

        kept = dict(pair for slot in slots for pair in slot.values())
        variables = [altering.variable(name, sympy.Float(0), sort="any") for name in kept]
        reset = {**edge.reset, **kept, _READY: NO}
        return [*variables, evolve(edge, out=(), reset=reset, action=action)]

    def queue_addressed(self, send: spec.Send) -> str:
        """The name of the queue to whose entries it goes, if it does."""
        name = ".".join(send.to.value) if isinstance(send.to, terms.Name) else ""
        return name if getattr(self.owner.variables.get(name), "kind", "") == "queue" else ""

    def note(self, port: str, contents: dict[str, Any]) -> None:
        fields = {name: self.plain(value) for name, value in contents.items()}
        to = (fields.pop("to") or "nobody") if "to" in fields else None
        self.sent.append(Sent(port, fields, to))

    def look(self, entity: Any, event: Any) -> None:
        for queue in self.owner.variables_of("queue"):
            self.all_queues[queue.name] = [*map(self.plain, getattr(entity, queue.name))]

    def plain(self, value: Any) -> Any:
        """An entity as its name; a stand-in as the name that the test gave it."""
        value = self.simulation.name_of(value) if hasattr(value, "_ref") else value
        key = value.removeprefix(self.prefix) if isinstance(value, str) else ""
        return key[1:-1] if key in self.stand_ins else value


class _Listener:
    """The ``event`` of a Python action, which also tells of what is sent."""

    def __init__(self, event: Any, note: Callable[[str, dict[str, Any]], None]) -> None:
        self._event, self._note = event, note

    def __getattr__(self, name: str) -> Any:
        return getattr(self._event, name)

    def send(self, port: Any, /, **contents: Any) -> None:
        name = self._event._host.names.port_name(self._event._acting()[0], port, contents)
        self._event.send(name, **contents)
        self._note(name, contents)
