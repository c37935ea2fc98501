"""Reads the declarations that make an entity's behaviour: flows, modes, events and edges."""

import linecache
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

from habm.formalism import events, modes, structure, terms, variables
from habm.formalism import specification as spec
from habm.formalism.errors import Location
from habm.formalism.expressions import Formula, Value, as_list, describe_value
from habm.formalism.naming import RESETTABLE, Resolver

_FLOW_ACROSS = "Give each entity a Flow of its own, and couple the rate to an Input."


class BehaviourReader(Resolver):
    """Reads one declaration."""

    def __init__(
        self, kind: Any, name: str, declaration: Any, known_events: dict[object, spec.Event]
    ) -> None:
        super().__init__(kind, f"{kind.__name__}.{name}", declaration._location)
        self.name, self.declaration, self.known_events = name, declaration, known_events
        doc = vars(declaration).get("doc", vars(declaration).get("_doc"))
        texts = {option: vars(declaration).get(option) for option in ("unit", "label")}
        for option, text in ({"doc": doc} | texts).items():
            if not isinstance(text, str | None):
                raise self.error(f"needs a string for {option}=, not {describe_value(text)}.")
        self.common: dict[str, Any] = {"name": name, "location": self.location, "doc": doc}
        if isinstance(declaration, variables.Quantity):
            inherited = (vars(base).get(name) for base in kind.__mro__)
            labels = (
                vars(old)["label"] for old in inherited if isinstance(old, variables.Quantity)
            )
            self.common |= texts | {"label": texts["label"] or next(filter(None, labels), None)}

    def mapping(self, value: Value, example: str) -> Mapping[Any, Value]:
        value = self.force(value)
        if not isinstance(value, Mapping | None):
            raise self.error(f"needs a dict, as in {example}, not {describe_value(value)}.")
        return value or {}

    def during(self, value: Value) -> tuple[str, ...] | None:
        if value is None:
            return None
        listed = as_list(value := self.force(value))
        if isinstance(value, Formula):
            parts = value._term.args if isinstance(value._term, terms.AnyOf) else [value._term]
            if not all(isinstance(part, terms.Mention) for part in parts):
                raise self.error(
                    "needs modes for during=, but was given a condition. Put that in the value: "
                    "where(condition, rate, 0)."
                )
            listed = [part.value for part in parts]
        chosen = {self.own(mode, modes.Mode, "a mode") for mode in listed}
        return tuple(name for name in self.kind._declarations if name in chosen)

    def order(self, value: Value) -> float:
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise self.error(f"needs a plain number for order=, not {describe_value(value)}.")
        return int(value) if value == int(value) else float(value)  # type: ignore[call-overload]

    def flow(self, flow: variables.Flow) -> spec.Flow:
        source, target = (
            None if end is None else self.own(end, variables.Stock, "a stock", _FLOW_ACROSS)
            for end in (flow.source, flow.target)
        )
        if source == target:
            raise self.error(
                "needs a source=, a target= or two different stocks. For a named rate that moves "
                "nothing, use Aux."
            )
        rate, during = self.term(flow.rate), self.during(flow.during)
        return spec.Flow(rate=rate, source=source, target=target, during=during, **self.common)

    def mode(self, mode: modes.Mode) -> spec.Mode:
        rates = {
            self.own(stock, variables.Stock, "a stock for rates="): self.term(rate)
            for stock, rate in self.mapping(mode.rates, "rates={stock: rate}").items()
        }
        if mode.final and rates:
            raise self.error("is final, so the entity stops there. Take away its rates or final=.")
        invariant = self.term(mode.invariant)
        return spec.Mode(rates=rates, invariant=invariant, final=bool(mode.final), **self.common)

    def edge(self, edge: modes.Edge, do: tuple[spec.Operation, ...]) -> spec.Edge:
        source = None if edge.source is None else self.own(edge.source, modes.Mode, "a mode")
        target = self.force(edge.target)
        chances = target if isinstance(target, Mapping) else {} if target is None else {target: 1}
        if target is not None and not chances:
            raise self.error("has no target. Give it a mode, or {mode: probability}.")
        targets = {
            self.own(m, modes.Mode, "a target mode"): self.term(p) for m, p in chances.items()
        }
        waited = [self.event(e) for given in edge.events for e in as_list(self.force(given))]
        if not waited:
            raise self.error(
                "has no event, so it would never be taken. Give it one, such as Guard(x >= 1), "
                "After(0) or an InPort."
            )
        reset = {
            self.own(key, RESETTABLE, "a Stock, Var, Ref or Queue to reset"): self.term(value)
            for key, value in self.mapping(edge.reset, "reset={variable: value}").items()
        }
        self.refuse_identity(edge.only_if, self.location)
        return spec.Edge(
            source=source,
            targets=targets,
            events=tuple(dict.fromkeys(waited)),
            only_if=self.term(edge.only_if),
            out=tuple(self.send(message) for message in as_list(self.force(edge.out))),
            reset=reset,
            do=do,
            order=self.order(edge.order),
            action=edge.action,
            **self.common,
        )

    def refuse_identity(self, condition: Value, location: Location) -> None:
        """Python has answered ``ref is None`` before we see it, so only the line can tell."""
        line = linecache.getline(location.file, location.line).partition("#")[0]
        if isinstance(condition, bool) and re.search(
            r"(Guard\(|Becomes\(|only_if=)[\w.]+ is ", line
        ):
            raise self.error(f"has 'is', which is always {condition}. Write ref.empty, or ==.")

    def event(self, event: Value) -> spec.Event:
        if isinstance(event, events.Port):
            return self.arrival(event)
        if isinstance(event, structure.Operation):
            raise self.error(f"has {event.kind}() among its events. Write do={event.kind}(...).")
        if not isinstance(event, events.Event):
            is_test = isinstance(getattr(event, "_term", None), terms.CONDITIONS)
            advice = (
                "After(delay), Every(period), At(time), Rate(hazard), Guard(x > 1) or an InPort"
            )
            if is_test or isinstance(event, modes.Mode):
                advice = "Guard(condition) or Becomes(condition)"
            raise self.error(f"needs an event, not {describe_value(event)}. Write {advice}.")
        if event._through:
            raise self.error("waits for a component's event. Let the component send a message.")
        name = self.kind._names.get(id(event))
        event = self.locate(event)[1] if name else event
        if isinstance(event, events.Port):
            return self.arrival(event)
        if event not in self.known_events:
            match event:
                case events.Guard(argument) | events.Becomes(argument):
                    self.refuse_identity(argument, event._location)
                    arguments = [argument]
                case events.After(argument) | events.Rate(argument):
                    arguments = [argument]
                case events.Every(period, first):
                    arguments = [period] if first is None else [period, first]
                case events.At(times):
                    arguments = list(times)
                case _:
                    raise self.error(f"waits for '{name}', which is no longer an event.")
            kind: Any = type(event).__name__.lower()
            self.known_events[event] = spec.Event(
                kind=kind, arguments=tuple(map(self.term, arguments)), name=name,
                location=event._location,
            )  # fmt: skip
        return self.known_events[event]

    def arrival(self, port: events.Port) -> spec.Event:
        path, found = self.locate(port)
        if not isinstance(found, events.InPort if len(path) == 1 else events.OutPort):
            raise self.error(
                f"cannot wait for '{'.'.join(path)}'. An edge waits for an InPort of its own "
                "entity or an OutPort of a component; to send, write out=port."
            )
        event = spec.Event(kind="message", port=path, location=self.location)
        return self.known_events.setdefault(path, event)

    def send(self, message: Value) -> spec.Send:
        if not isinstance(message, events.Message):
            message = events.Message(message)
        port = self.own(message.port, events.OutPort, "an OutPort for out=")
        declared = self.kind._declarations[port]._fields
        if set(declared) != set(message.fields):
            example = ", ".join(f"{field}=..." for field in declared)
            raise self.error(f"must give every field of '{port}'. Write out={port}({example}).")
        return spec.Send(
            port=port,
            fields={field: self.term(message.fields[field]) for field in declared},
            to=None if message.to is None else self.term(message.to),
        )
