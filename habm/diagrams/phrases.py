"""The wording of a specification's parts, which the formal definition and the diagrams share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import sympy

from habm.diagrams.formulas import formula, is_number
from habm.diagrams.notation import Notation
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Path, Term

_EVENTS = {
    "guard": "when {}",
    "becomes": "when {} becomes true",
    "after": "after {}",
    "at": "at time {}",
    "rate": "at random, at rate {}",
}


class Phrases:
    def __init__(self, notation: Notation) -> None:
        self.notation = notation
        self.fill, self.name, self.words = notation.fill, notation.name, notation.words

    def formula(self, term: Term) -> str:
        return formula(term, self.notation)

    def number(self, value: float) -> str:
        return self.formula(sympy.Float(float(value)))

    def commas(self, parts: Iterable[str]) -> str:
        return self.notation.join(", ", parts)

    def names(self, names: Iterable[str]) -> str:
        return self.commas(map(self.name, names))

    def with_unit(self, text: str, unit: str | None) -> str:
        return self.fill("{} [{}]", text, self.words(unit.replace("**", "^"))) if unit else text

    def equation(self, path: Path, value: Term) -> str:
        """``name = value``, or ``name ~ distribution``."""
        template = "{} ~ {}" if isinstance(value, terms.Random) else "{} = {}"
        shown = self.modes(value) if path[-1] == "mode" else self.formula(value)
        return self.fill(template, self.name(*path), shown)

    def modes(self, term: Term) -> str:
        """A value for ``mode=``."""
        return self.name(term.value) if isinstance(term, terms.Text) else self.formula(term)

    def values(self, values: Mapping[Path, Term]) -> list[str]:
        return [self.equation(path, value) for path, value in values.items()]

    def variable(self, variable: spec.Variable) -> str:
        """A variable with its value, default, initial value or definition."""
        if variable.kind == "queue":
            return self.fill("{} = an empty queue", self.name(variable.name))
        text = self.with_unit(self.equation((variable.name,), variable.value), variable.unit)
        return self.fill("{}, drawn anew at each use", text) if variable.kind == "draw" else text

    def port(self, port: spec.Port) -> str:
        name = self.name(port.name)
        return self.fill("{}({})", name, self.names(port.fields)) if port.fields else name

    def horizon(self, kind: spec.Specification) -> list[str]:
        facts = []
        if kind.time_unit:
            facts.append(self.fill("time unit: {}", self.words(kind.time_unit)))
        if kind.until is not None:
            facts.append(self.fill("runs until time {}", self.number(kind.until)))
        return [self.commas(facts)] if facts else []

    def occurrence(self, event: spec.Event) -> str:
        """When an event occurs."""
        if event.kind == "message":
            return self.fill("message {}", self.name(*event.port))
        arguments = [self.formula(argument) for argument in event.arguments]
        if event.kind == "every":
            return self.fill("every {}, first at {}" if arguments[1:] else "every {}", *arguments)
        return self.fill(_EVENTS[event.kind], self.commas(arguments) or self.fill("∅"))

    def event(self, event: spec.Event) -> str:
        text = self.occurrence(event)
        return self.fill("{}: {}", self.name(event.name), text) if event.name else text

    def guard(self, event: spec.Event, edges: list[spec.Edge]) -> tuple[str, str, str]:
        """One case of the Guard function: the modes, the condition, and the event it causes."""
        sources = [edge.source for edge in edges]
        if None in sources:
            modes = self.fill("in every mode")
        else:
            modes = self.within(list(dict.fromkeys(map(str, sources))))
        if event.name:
            return modes, self.occurrence(event), self.name(event.name)
        caused = self.fill("event for {}", self.names(edge.name for edge in edges))
        return modes, self.occurrence(event), caused

    def send(self, send: spec.Send) -> str:
        text = self.name(send.port)
        if send.fields:
            fields = self.values({(field,): value for field, value in send.fields.items()})
            text = self.fill("{}({})", text, self.commas(fields))
        return text if send.to is None else self.fill("{} to {}", text, self.formula(send.to))

    def graph(self, graph: Any) -> str:
        if graph is None:
            return self.fill("no links")
        if isinstance(graph, nx.Graph):
            kind = "a directed graph" if graph.is_directed() else "a graph"
            links = graph.number_of_edges()
            return self.fill(f"{kind} of {links:,} link{'s' * (links != 1)}")
        return self.fill("a graph made by {}", self.name(_called(graph)))

    def operation(self, step: spec.Operation) -> str:
        subject = self.name(step.subject or "")
        refs = [self.formula(ref) for ref in step.refs]
        match step.kind:
            case "create":
                text = self.fill("create {} in {}", self.formula(step.amount), subject)
                values = self.commas(self.values(step.values))
                return self.fill("{} with {}", text, values) if values else text
            case "destroy" if refs:
                return self.fill("destroy {}", *refs)
            case "destroy" if step.where is None or step.where is sympy.true:
                return self.fill("destroy all of {}", subject)
            case "destroy":
                return self.fill("destroy {} where {}", subject, self.formula(step.where))
            case "move":
                return self.fill("move {} to {}", *refs, subject)
            case "rewire":
                return self.fill("rewire {} as {}", subject, self.graph(step.graph))
        return self.fill(step.kind + " {} and {} in {}", *refs, subject)

    def labels(self, edge: spec.Edge) -> dict[str, list[str]]:
        """An edge's labels by their headings. Out and Reset may be empty; the others are not."""
        trans = [self.event(event) for event in edge.events]
        trans[1:] = [self.fill("or {}", text) for text in trans[1:]]
        labels = {"Trans": trans}
        if edge.only_if is not sympy.true:
            labels["Only if"] = [self.formula(edge.only_if)]
        labels["Out"] = [self.send(send) for send in edge.out]
        labels["Reset"] = [
            self.fill("{} := {}", self.name(name), self.formula(value))
            for name, value in edge.reset.items()
        ]
        if steps := [self.operation(step) for step in edge.do]:
            numbered = [self.fill(f"{n}. " + "{}", step) for n, step in enumerate(steps, 1)]
            labels["Do"] = numbered if steps[1:] else steps
        if edge.action:
            name = self.name(_called(edge.action))
            labels["Action"] = [self.fill("Python function {} (opaque)", name)]
        if edge.order:
            labels["Order"] = [self.number(edge.order)]
        return labels

    def chances(self, edge: spec.Edge) -> dict[str, str]:
        """The probability of each target; empty where it is certain."""
        return {
            mode: "" if is_number(chance, 1) else self.formula(chance)
            for mode, chance in edge.targets.items()
        }

    def ends(self, coupling: spec.Coupling) -> tuple[str, str]:
        if isinstance(coupling, spec.EventMap):
            return self.name(*coupling.source), self.name(*coupling.target)
        return self.formula(coupling.source), self.name(*coupling.target)

    def options(self, coupling: spec.Coupling) -> list[str]:
        """What a coupling does besides passing on everything, at once and always."""
        options = []
        if isinstance(coupling, spec.EventMap):
            for field, value in coupling.fields.items():
                if value != terms.Field((*coupling.source, field)):
                    options.append(self.fill("with {}", self.equation((field,), value)))
            if coupling.via:
                options.append(self.fill("to neighbours via {}", self.name(coupling.via)))
            if coupling.where is not sympy.true:
                options.append(self.fill("where {}", self.formula(coupling.where)))
            if coupling.to == "one":
                options.append(self.fill("to one receiver, picked at random"))
            if coupling.delay is not None:
                options.append(self.fill("delayed by {}", self.formula(coupling.delay)))
        else:
            for event in coupling.sampled:
                template = "sampled on {}" if event.name or event.port else "sampled {}"
                options.append(self.fill(template, self.event(event)))
            if coupling.order:
                options.append(self.fill("order {}", self.number(coupling.order)))
        if coupling.during is not None:
            options.append(self.during(coupling.during))
        return options

    def during(self, modes: tuple[str, ...]) -> str:
        return self.fill("only {}", self.within(modes)) if modes else self.fill("in no mode")

    def within(self, modes: Sequence[str]) -> str:
        return self.fill("in modes {}" if modes[1:] else "in mode {}", self.names(modes))


def _called(function: object) -> str:
    """Its name; never its repr, which may hold an address that differs from run to run."""
    function = getattr(function, "func", function)  # functools.partial
    return str(getattr(function, "__name__", type(function).__name__))
