"""Builds a specification from the declarations of a class."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from attrs import evolve

from habm.formalism import events, modes, structure, terms, variables
from habm.formalism import specification as spec
from habm.formalism.behaviours import BehaviourReader
from habm.formalism.blocks import Block
from habm.formalism.declarations import Declaration
from habm.formalism.errors import listing, suggestion
from habm.formalism.expressions import Expr, Value, as_list, describe_value, formula
from habm.formalism.items import for_item, item
from habm.formalism.linking import read_graph, read_links
from habm.formalism.naming import Resolver, settable
from habm.formalism.terms import Path, Term

_VARIABLES: dict[type, tuple[spec.VariableKind, str | None]] = {
    variables.Param: ("param", "default"),
    variables.Draw: ("draw", "distribution"),
    variables.Stock: ("stock", "initial"),
    variables.Var: ("var", "initial"),
    variables.Ref: ("ref", None),
    variables.Queue: ("queue", None),
    variables.Observations: ("observations", None),
    variables.Aux: ("aux", "expr"),
    variables.Output: ("output", "expr"),
    variables.Input: ("input", "default"),
}


def resolve(kind: Any, header: spec.Specification) -> spec.Specification:
    elements: dict[str, spec.Element] = {}
    known_events: dict[object, spec.Event] = {}
    for name, declaration in kind._declarations.items():
        reader = _Reader(kind, name, declaration, known_events)
        for element in reader.read():
            elements[element.name] = element
    declared = {name: e for name, e in elements.items() if isinstance(e, spec.Mode)}
    only = spec.Mode(
        name=spec.ONLY_MODE,
        location=header.location,
        rates={},
        invariant=sympy.true,
        final=False,
        declared=False,
    )
    return evolve(header, elements=elements, modes=declared or {only.name: only})


def resolve_values(
    resolver: Resolver, name: str, kind: Any, values: Mapping[str, Value]
) -> dict[Path, Term]:
    """The keywords of ``Kind(...)`` or ``create(...)``, for the component called ``name``."""
    resolver.configured = (name, kind)
    resolved = {}
    for keyword, value in values.items():
        path = settable(kind._specification, keyword, resolver.location)
        is_sequence = hasattr(type(value), "__len__") and not isinstance(value, str | Mapping)
        if is_sequence and getattr(value, "ndim", None) != 0:
            resolved[path] = _per_member(resolver, keyword, value)
        elif path[-1] == "mode":
            resolved[path] = _modes_as_names(resolver.term(value), resolver)
        else:
            resolved[path] = resolver.term(value)
    resolver.configured = None
    return resolved


def _per_member(resolver: Resolver, keyword: str, values: Any) -> Term:
    if isinstance(values, set | frozenset):
        raise resolver.error(f"is given a set for '{keyword}', which has no order. Give a list.")
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "biuf":
        values = [
            resolver.path(v, modes.Mode, "a mode")[-1] if isinstance(v, modes.Mode) else v
            for v in values
        ]
        if values and all(isinstance(value, str) for value in values):
            return terms.PerMember(tuple(map(str, values)))
        if not all(isinstance(value, numbers.Real | np.bool_) for value in values):
            raise resolver.error(f"needs all numbers, or all strings or modes, for '{keyword}'.")
    array = np.array(values, dtype=float)
    if array.ndim != 1 or np.isnan(array).any():
        raise resolver.error(f"needs one number per member for '{keyword}', and none NaN.")
    array.flags.writeable = False
    return terms.PerMember(array)


def _modes_as_names(term: Term, resolver: Resolver) -> Term:
    """In ``mode=`` a mode stands for itself, except where it is a condition."""
    if isinstance(term, terms.Name):
        is_mode = isinstance(resolver.declaration_at(term.value), modes.Mode)
        return terms.Text(term.value[-1]) if is_mode else term
    if not isinstance(term, terms.Where | terms.Random):
        return term
    first, *rest = term.args
    return terms.build(type(term), first, *[_modes_as_names(part, resolver) for part in rest])


class _Reader(BehaviourReader):
    """Also reads variables, blocks and a network's structure."""

    def read(self) -> list[spec.Element]:
        declaration = self.declaration
        for cls, (kind, attribute) in _VARIABLES.items():
            if isinstance(declaration, cls):
                value = self.term(getattr(declaration, attribute) if attribute else None)
                span = self.range(vars(declaration).get("range"))
                variable = spec.Variable(kind=kind, value=value, range=span, **self.common)
                return [evolve(variable, non_negative=bool(vars(declaration).get("non_negative")))]
        match declaration:
            case variables.Flow():
                return [self.flow(declaration)]
            case modes.Mode():
                return [self.mode(declaration)]
            case modes.Edge():
                do = self.all_operations(as_list(self.force(declaration.do)))
                return [self.edge(declaration, do)]
            case events.Port():
                direction: Any = "in" if isinstance(declaration, events.InPort) else "out"
                return [spec.Port(direction=direction, fields=declaration._fields, **self.common)]
            case Block():
                return [self.block(declaration)]
            case events.Event():
                return []  # it is read with the edges that wait for it
        if not self.kind._is_network:
            self.subject = self.subject.partition("._")[0]  # a block, and not its private part
            raise self.error(
                f"is part of a structure, which only a network has. Write "
                f"'class {self.kind.__name__}(Network)'."
            )
        match declaration:
            case structure.Links():
                return [read_links(self, declaration, self.common)]
            case structure.Couple():
                return [self.coupling(declaration)]
            case structure.Population():
                return self.component(declaration._member, self.term(declaration._size))
        return self.component(declaration, None)

    def block(self, block: Block) -> spec.Block:
        def setting(value: Value) -> Term:
            if isinstance(value, events.Event) and not value._label:
                return terms.Text(type(value).__name__)
            if isinstance(value, Declaration) and not isinstance(value, Expr):
                return terms.Text(".".join(self.locate(value)[0]))
            if isinstance(value, list | tuple):
                return terms.Text(", ".join(str(setting(part)) for part in value))
            return self.term(for_item(value, item, self.kind._names))

        return spec.Block(
            kind=type(block).__name__,
            settings={name: setting(value) for name, value in block.settings().items()},
            arrows=tuple(
                (self.own(start, Block, "a block"), text, self.own(end, Block, "a block"))
                for start, text, end in block.arrows()
            ),
            shown=tuple(f"{self.name}.{part}" for part in block.shown),
            statistics=tuple(f"{self.name}.{part}" for part in block.statistics),
            **self.common,
        )

    def range(self, ends: Value) -> tuple[float, float] | None:
        if ends is None:
            return None
        is_pair = isinstance(ends, tuple | list) and len(ends) == 2
        if not is_pair or not all(isinstance(end, numbers.Real | None) for end in ends):
            raise self.error(
                f"needs two plain numbers for range=, as in (0, 1) or (0, None), not "
                f"{describe_value(ends)}."
            )
        low = -math.inf if ends[0] is None else float(ends[0])
        high = math.inf if ends[1] is None else float(ends[1])
        if not low <= high:
            raise self.error(f"has the empty range ({low:g}, {high:g}). Put the lower end first.")
        return low, high

    def all_operations(self, operations: list[Value]) -> tuple[spec.Operation, ...]:
        if any(isinstance(operation, Mapping) for operation in operations):
            raise self.error("has a dict for do=. That belongs in reset=.")
        if operations and not self.kind._is_network:
            raise self.error(
                "has do=, but only a network's executive changes structure. Send a message, and "
                "let the network act on it."
            )
        result = []
        for position, operation in enumerate(operations):
            self.operations = operations[:position]
            result.append(self.operation(operation))
        return tuple(result)

    def operation(self, operation: Value) -> spec.Operation:
        if not isinstance(operation, structure.Operation):
            raise self.error(
                f"needs create, destroy, move, link, unlink or rewire for do=, not "
                f"{describe_value(operation)}. For Python code, use the edge as a decorator."
            )
        kind: Any = operation.kind
        subject, values = None, {}
        if kind in ("link", "unlink", "rewire"):
            subject = self.own(operation.subject, structure.Links, f"Links for {kind}()")
        elif kind != "destroy" or not operation.refs:
            subject = self.own(
                operation.subject, structure.Population, f"a population for {kind}()"
            )
        if kind == "create" and subject:
            member = type(self.kind._declarations[subject]._member)
            if "n" in operation.values and "n" not in member._declarations:
                raise self.error(f"has create(n=...). Give the number alone: create({subject}, 2).")
            values = resolve_values(self, subject, member, operation.values)
        into = None
        if operation.queue is not None:
            into = self.own(operation.queue, variables.Queue, "a Queue for .into()")
        return spec.Operation(
            kind=kind,
            subject=subject,
            refs=tuple(map(self.term, operation.refs)),
            amount=self.term(operation.amount) if kind == "create" else None,
            where=None if operation.where is None else self.term(operation.where),
            values=values,
            graph=read_graph(self, operation.graph),
            into=into,
            key=None if operation.key is None else self.term(operation.key),
        )

    def component(self, configured: Any, size: Term | None) -> list[spec.Element]:
        """The component, and a coupling for each input that is given a changing expression."""
        kind = type(configured)._specification
        values = resolve_values(self, self.name, type(configured), configured._values)
        couplings: list[spec.Element] = []
        for path, value in list(values.items()):
            element = kind.find(path)
            if (
                isinstance(element, spec.Variable)
                and element.kind == "input"
                and (self.varies(value) or self.may_need_converting(value, element))
            ):
                target = (self.name, *path)
                couplings.append(
                    spec.SignalMap(
                        name=".".join(target), location=self.location, target=target,
                        source=values.pop(path),
                    )
                )  # fmt: skip
        return [spec.Component(kind=kind, values=values, size=size, **self.common), *couplings]

    def may_need_converting(self, term: Term, target: spec.Variable) -> bool:
        """Only a coupling converts, so params in another unit are passed by one too."""
        parts = list(terms.walk(term))
        read = [self.declaration_at(part.value) for part in parts if isinstance(part, terms.Name)]
        draws = any(isinstance(part, terms.Random | variables.Draw) for part in (*parts, *read))
        units = {vars(declaration).get("unit") for declaration in read} - {None, target.unit}
        return bool(target.unit and units and not draws)

    def varies(self, term: Term) -> bool:
        return any(
            part == terms.NOW
            or isinstance(part, terms.Aggregate)
            or isinstance(part, terms.Delayed | terms.Noise | terms.GraphMeasure | terms.Peek)
            or (isinstance(part, terms.Name) and _changes(self.declaration_at(part.value)))
            for part in terms.walk(term)
        )

    def coupling(self, couple: structure.Couple) -> spec.Coupling:
        source, target = self.force(couple.source), self.force(couple.target)
        between_ports = isinstance(source, events.Port)
        if between_ports != isinstance(target, events.Port):
            raise self.error(
                f"couples {describe_value(source)} to {describe_value(target)}. Couple a port to "
                "a port, or an expression to an Input."
            )
        others = (
            ("every", "on", "order") if between_ports else ("map", "where", "delay", "via", "to")
        )
        if unused := [option for option in others if getattr(couple, option) is not None]:
            ends = "an expression to an input" if between_ports else "a port to a port"
            raise self.error(f"has {listing(unused)}, which only a coupling from {ends} takes.")
        if between_ports:
            return self.event_map(couple, source, target)
        return self.signal_map(couple, source, target)

    def event_map(self, couple: structure.Couple, source: Any, target: Any) -> spec.EventMap:
        (start, sending), (end, receiving) = self.locate(source), self.locate(target)
        if len(start) > 1 and isinstance(sending, events.InPort):
            raise self.error(
                f"starts at the InPort '{'.'.join(start)}'. A coupling goes from an OutPort to an "
                "InPort: is it the wrong way round?"
            )
        if len(end) > 1 and isinstance(receiving, events.OutPort):
            raise self.error(f"ends at the OutPort '{'.'.join(end)}'. Couple it to an InPort.")
        given, wanted = vars(sending)["_fields"], vars(receiving)["_fields"]
        mapped = self.mapping(couple.map, 'map={"field": value}')
        for field in mapped:
            if not isinstance(field, str) or field not in wanted:
                advice = suggestion(str(field), wanted)
                raise self.error(f"maps '{field}', not a field of '{'.'.join(end)}'. {advice}")
        if missing := [field for field in wanted if field not in mapped and field not in given]:
            raise self.error(
                f"has no value for {listing(missing)} of '{'.'.join(end)}'. Add the field to "
                f"'{'.'.join(start)}', or write map={{\"{missing[0]}\": ...}}."
            )
        if not isinstance(couple.to, str | None) or couple.to not in (None, "all", "one"):
            raise self.error('takes to="all" or to="one". To address a ref, send port(to=ref).')
        return spec.EventMap(
            source=start,
            target=end,
            fields={
                field: self.term(mapped[field]) if field in mapped else terms.Field((*start, field))
                for field in wanted
            },
            where=sympy.true if couple.where is None else self.term(couple.where),
            delay=None if couple.delay is None else self.term(couple.delay),
            via=None if couple.via is None else self.own(couple.via, structure.Links, "Links"),
            to=couple.to or "all",
            during=self.during(couple.during),
            **self.common,
        )

    def signal_map(self, couple: structure.Couple, source: Value, target: Value) -> spec.SignalMap:
        role = "an Input to end at"
        if isinstance(source, variables.Input) and source._through:
            role += " (is it the wrong way round?)"
        end = self.path(target, variables.Input, role)
        sampled = [self.event(event) for event in as_list(self.force(couple.on))]
        if couple.every is not None:
            period = (self.term(couple.every),)
            sampled.append(spec.Event(kind="every", arguments=period, location=self.location))
        if couple.order is not None and not sampled:
            raise self.error("has order=, but is not sampled. Add every= or on=.")
        if any(event.kind == "guard" for event in sampled):
            raise self.error("would sample without end while its Guard holds. Use Becomes.")
        return spec.SignalMap(
            source=self.term(formula(source)),
            target=end,
            sampled=tuple(sampled),
            order=self.order(couple.order or 0),
            during=self.during(couple.during),
            **self.common,
        )


def _changes(declaration: Any) -> bool:
    return isinstance(declaration, Expr) and not isinstance(
        declaration, variables.Param | variables.Draw
    )
