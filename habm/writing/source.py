"""Writes classes, declaration by declaration."""

import numbers
from collections.abc import Iterator, Mapping
from types import FunctionType
from typing import Any

import attrs
import networkx as nx
import numpy as np

from habm import library
from habm.formalism import events, modes, structure, terms, variables
from habm.formalism.blocks import Block
from habm.formalism.declarations import Declaration, trail
from habm.formalism.entity import CLASS_OPTIONS, Entity, Kind, Model
from habm.formalism.errors import ModelError
from habm.formalism.expressions import Value, describe_value, formula
from habm.formalism.naming import Resolver, kind_of
from habm.formalism.specification import is_private
from habm.formalism.topology import Everyone, Newcomers, Topology, Within
from habm.lowering.nodes import large_graphs
from habm.writing.formulas import Code, Formulas, Unwritable
from habm.writing.lines import broken, docstring, quoted
from habm.writing.names import Names, is_part

_INDENT = "    "
_POSITIONAL = {structure.Couple: 2, structure.Links: 2, Within: 3, modes.Mode: 0, Newcomers: 0}


def source_of(model: Model, header: str = "") -> str:
    """A file that defines the model, and gives the same runs. ``header`` is its docstring.

    A name that Python cannot spell is changed, and a variable or flow keeps it as its label.
    """
    root = model if isinstance(model, Kind) else type(model)
    kinds = list(dict.fromkeys(_innermost_first(root)))
    names = Names(kinds)
    with large_graphs():
        sections = [_Class(kind, names).text() for kind in kinds]
        if isinstance(model, Entity) and model._values:
            sections.append(
                broken(f"model = {_Class(root, names).configured(model, is_root=True)}")
            )
    opening = [docstring(header)] * bool(header) + ["\n".join(map(broken, names.import_lines()))]
    return "\n\n\n".join(["\n\n".join(opening), *sections]) + "\n"


def _is_in_library(kind: type) -> bool:
    return getattr(library, kind.__name__, None) is kind


def _innermost_first(kind: Kind) -> Iterator[Kind]:
    for name, declaration in kind._declarations.items():
        inner = kind_of(declaration)
        if isinstance(inner, Kind) and not is_part(kind._specification, name):
            yield from () if _is_in_library(inner) else _innermost_first(inner)
    yield kind


class _Later(Exception):
    """The element that is mentioned stands further down."""


class _Class:
    def __init__(self, kind: Kind, names: Names) -> None:
        self.kind, self.names = kind, names
        self.formulas = Formulas(names, self.mentioned)
        self.resolver = Resolver(kind, kind.__name__, kind._specification.location)
        self.declared: set[str] = set()
        self.prefix = ""  # before its own names: "self." within a lambda
        self.configuring: Kind | None = None
        self.nameless: dict[int, object] = {}  # events and noise, which are new wherever written

    def text(self) -> str:
        kind, names = self.kind._specification, self.names
        options = {name: getattr(kind, name) for name in CLASS_OPTIONS}
        base = names.imported("Network" if kind.is_network else "Entity")
        bases = [base, *(f"{n}={self.value(v)}" for n, v in options.items() if v is not None)]
        lines = [broken(f"class {names.kinds[self.kind]}({', '.join(bases)}):")]
        lines += [docstring(kind.doc, _INDENT), ""] if kind.doc else []
        group = None
        for name, declaration in self.kind._declarations.items():
            if not is_part(kind, name):
                lines += [""] * (group not in (None, group := _group_of(declaration)))
                lines.append(broken(self.statement(name, declaration), _INDENT))
                self.declared.add(name)
        return "\n".join(lines if group else [*lines, f"{_INDENT}pass"])

    def statement(self, name: str, declaration: Declaration) -> str:
        written = self.names.element(self.kind, name)
        if isinstance(declaration, variables.Quantity):
            label = getattr(self.kind._specification.elements[name], "label", None)
            is_renamed = written != name and not is_private(name)
            declaration = _with_label(declaration, label or (name if is_renamed else None))
        try:
            return f"{written} = {self.definition(declaration)}"
        except (Unwritable, _Later) as obstacle:
            what = str(obstacle) or "something that is declared after it"
            raise ModelError(
                f"{self.kind.__name__}.{name} cannot be written out, because it has {what}.",
                declaration._location,
            ) from None

    def argument(self, value: Value) -> str:
        nameless = dict(self.nameless)
        try:
            return self.value(value)
        except _Later:
            self.prefix, self.nameless = "self.", nameless
            try:
                return f"lambda self: {self.value(value)}"
            finally:
                self.prefix = ""

    def call(self, function: str, positional: Any, keywords: Mapping[str, Value]) -> str:
        written = [self.argument(value) for value in positional]
        for name, value in keywords.items():
            text = self.argument(value)
            written.append(
                f"{name}={text}" if name.isidentifier() else f"**{{{quoted(name)}: {text}}}"
            )
        return f"{function}({', '.join(written)})"

    def record(self, function: str, record: Any, positional: int) -> str:
        """The call that makes an instance of an attrs class, without what is at its default."""
        fields = sorted(attrs.fields(type(record)), key=lambda field: field.kw_only)
        given = {field.name: getattr(record, field.name) for field in fields}
        stated = {
            f.name: given[f.name] for f in fields[positional:] if given[f.name] is not f.default
        }
        return self.call(function, list(given.values())[:positional], stated)

    def definition(self, thing: Any) -> str:
        kind, imported = type(thing), self.names.imported
        match thing:
            case modes.Edge():
                return self.edge(thing)
            case Entity():
                return self.configured(thing)
            case Block() if _is_in_library(kind):
                return self.call(imported(kind.__name__, "habm.library"), *thing._call)
            case Block():
                raise Unwritable(f"the block {kind.__name__}, which is not in habm.library")
            case structure.Population():
                doc = {"doc": thing._doc} if thing._doc else {}
                return self.call(
                    imported("Population"), [thing._member], {"size": thing._size, **doc}
                )
            case structure.Operation():
                return self.operation(thing)
            case events.Port():
                doc = {"doc": thing._doc} if thing._doc else {}
                return self.call(imported(kind.__name__), thing._fields, doc)
            case events.At():
                return self.call(imported("At"), thing.times, {})
        is_empty = isinstance(thing, variables.Ref | variables.Queue | variables.Observations)
        if _is_in_library(kind):
            return self.record(imported(kind.__name__, "habm.library"), thing, 0)
        return self.record(imported(kind.__name__), thing, _POSITIONAL.get(kind, 1 - is_empty))

    def edge(self, edge: modes.Edge) -> str:
        if edge.action:
            raise Unwritable("a Python action")
        if edge.source is None:
            function = self.names.imported("On")
        else:
            function = f"{self.value(edge.source)}.{'stay' if edge.target is None else 'to'}"
        fields = attrs.fields(modes.Edge)[3:]
        stated = {
            f.name: value for f in fields if (value := getattr(edge, f.name)) is not f.default
        }
        if edge.target is None:
            return self.call(function, [*edge.events], stated)
        if edge.source is None:
            return self.call(function, [*edge.events], {"to": edge.target} | stated)
        return self.call(function, [edge.target, *edge.events], stated)

    def operation(self, operation: structure.Operation) -> str:
        function, subject = self.names.imported(operation.kind), [operation.subject]
        if operation.kind == "create":
            amount = [operation.amount] * (self.value(operation.amount) != "1")
            text = self.configuration(
                function, subject + amount, operation.subject, operation.values
            )
            if operation.queue is None:
                return text
            return self.call(f"{text}.into", [operation.queue], {"key": operation.key})
        if operation.kind == "move":
            return self.call(function, operation.refs, {"to": operation.subject})
        keywords = {"where": operation.where, "weight": operation.key}
        positional = [v for v in (*subject, *operation.refs, operation.graph) if v is not None]
        return self.call(function, positional, {k: v for k, v in keywords.items() if v is not None})

    def configured(self, copy: Entity, is_root: bool = False) -> str:
        kind = type(copy)
        name = self.names.kinds.get(kind) or self.names.imported(kind.__name__, "habm.library")
        if is_root:  # its values stand outside its class
            self.prefix = f"{name}."
        return self.configuration(name, [], copy, copy._values)

    def configuration(
        self, function: str, positional: Any, holder: Any, values: Mapping[str, Value]
    ) -> str:
        self.configuring = kind = kind_of(holder)
        named = {self.spelt(kind, kind._specification.path_of(n)): v for n, v in values.items()}
        return self.call(function, positional, named)

    def spelt(self, kind: Any, path: terms.Path) -> str:
        pieces = []
        for name in path:
            pieces.append(self.names.element(kind, name))
            kind = kind_of(kind._declarations.get(name))
        return ".".join(pieces)

    def value(self, value: Value) -> str:
        match value:
            case FunctionType():
                return self.value(self.forced(value))
            case Declaration() if value._through or self.owner(value):
                return self.name(value)
            case events.Event() | structure.Operation():
                self.once(value, "an event or an operation that is used twice, but has no name")
                return self.definition(value)
            case Declaration():
                return self.definition(value)
            case events.Message():
                address = {} if value.to is None else {"to": value.to}
                return self.call(self.value(value.port), [], {**value.fields, **address})
            case Mapping():
                pairs = (f"{self.value(key)}: {self.value(item)}" for key, item in value.items())
                return f"{{{', '.join(pairs)}}}"
            case tuple():
                return f"({', '.join(map(self.value, value))}{',' * (len(value) == 1)})"
            case list() | range() | np.ndarray():
                return f"[{', '.join(map(self.value, value))}]"
            case Topology() | Everyone() | Within() | Newcomers() | nx.Graph():
                return self.graph(value)
            case numbers.Real() if not isinstance(value, bool):
                plain = int(value) if isinstance(value, numbers.Integral) else float(value)
                return self.formulas.number(plain).text
        try:
            term = formula(value)._term
        except ModelError:
            raise Unwritable(describe_value(value)) from None
        return self.formulas.code(term).text

    def graph(self, graph: Any) -> str:
        def function(name: str) -> str:
            return self.names.imported(name, "habm.library")

        if isinstance(graph, nx.Graph):
            kind = self.names.imported("DiGraph" if graph.is_directed() else "Graph", "networkx")
            if any(data for *_, data in graph.edges(data=True)):
                neighbours: Any = {node: dict(graph[node]) for node in graph}
            else:
                neighbours = {node: list(graph[node]) for node in graph}
            return self.call(kind, [neighbours], {})
        if isinstance(graph, Topology):
            if graph._keywords is None:
                raise Unwritable(f"the topology '{graph.name}', which is not in habm.library")
            return self.call(function(graph.name), [], graph._keywords)
        name = {Everyone: "full", Within: "within", Newcomers: "Newcomers"}[type(graph)]
        return self.record(function(name), graph, _POSITIONAL.get(type(graph), 0))

    def forced(self, function: FunctionType) -> Value:
        try:
            return self.resolver.force(function)
        except ModelError:
            raise Unwritable("a Python function") from None

    def once(self, thing: object, problem: str) -> None:
        if id(thing) in self.nameless:
            raise Unwritable(problem)
        self.nameless[id(thing)] = thing

    def owner(self, declaration: Declaration) -> Kind | None:
        kinds = filter(None, (self.kind, self.configuring))
        return next((kind for kind in kinds if id(trail(declaration)[0]) in kind._names), None)

    def name(self, declaration: Declaration) -> str:
        owner = self.owner(declaration) or self.kind
        path = Resolver(owner, owner.__name__, declaration._location).locate(declaration)[0]
        if owner is not self.kind:
            return f"{self.names.kinds.get(owner, owner.__name__)}.{self.spelt(owner, path)}"
        return self.own_name(path)

    def own_name(self, path: terms.Path) -> str:
        first = path[0].partition(".")[0] if is_part(self.kind._specification, path[0]) else path[0]
        if not self.prefix and first not in self.declared:
            raise _Later
        return self.prefix + self.spelt(self.kind, path)

    def mentioned(self, leaf: terms.Term) -> Code:
        if isinstance(leaf, terms.Deferred):
            return self.formulas.code(formula(self.forced(leaf.value))._term)
        if isinstance(leaf, terms.Name | terms.Field):
            return Code(self.own_name(leaf.value))
        if isinstance(leaf, terms.Noise):
            self.once(leaf, "a noise() that is used twice")
            return self.formulas.call("noise")
        if isinstance(leaf.value, tuple):
            port, field = leaf.value
            return Code(f"{self.name(port)}.{field}")
        return Code(self.value(leaf.value))


def _with_label(quantity: variables.Quantity, label: str | None) -> variables.Quantity:
    copy = object.__new__(type(quantity))
    vars(copy).update(vars(quantity), label=label)
    return copy


def _group_of(declaration: Declaration) -> object:
    """A blank line stands between declarations of different groups."""
    if isinstance(declaration, variables.Aux | variables.Output | Block):
        return variables.Aux
    if isinstance(declaration, Entity | structure.Links):
        return structure.Population
    return events.Port if isinstance(declaration, events.Port) else type(declaration)
