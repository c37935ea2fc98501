"""Turns the operations of one term into nodes. What its names mean is for `Meanings` to say."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.errors import ModelError
from habm.formalism.terms import Path, Term
from habm.kernel import codes
from habm.lowering.facts import Measurement, Setting
from habm.lowering.layout import Role
from habm.lowering.nodes import OWN, Node

if TYPE_CHECKING:
    from habm.lowering.meanings import Meanings

_FUNCTIONS: Mapping[type, int] = {
    sympy.exp: codes.EXP, sympy.log: codes.LOG, sympy.sin: codes.SIN, sympy.cos: codes.COS,
    sympy.tan: codes.TAN, sympy.tanh: codes.TANH, sympy.Abs: codes.ABS, sympy.floor: codes.FLOOR,
    sympy.atan: codes.ARCTAN, sympy.Mod: codes.MODULO,
    sympy.Lt: codes.LESS, sympy.Le: codes.AT_MOST, sympy.Eq: codes.EQUAL,
}  # fmt: skip
_FOLDS: Mapping[type, int] = {terms.Minimum: codes.MINIMUM, terms.Maximum: codes.MAXIMUM}

_QUESTIONS: Mapping[type, int] = {
    terms.Holds: codes.HOLDS, terms.Key: codes.KEY, terms.Quantile: codes.QUANTILE,
}  # fmt: skip
_OF_A_QUEUE: Mapping[str, type[Term]] = {"length": terms.Length, "first": terms.First}
_SUMMARIES = {
    "count": codes.LENGTH, "total": codes.SUM_OF_KEYS, "first_key": codes.LEAST_KEY,
    "smallest": codes.LEAST_KEY, "largest": codes.MOST_OBSERVED,
}  # fmt: skip


class Reading:
    def __init__(self, meanings: Meanings, setting: Setting) -> None:
        self.meanings, self.setting = meanings, setting
        self.facts, self.graph = meanings.facts, meanings.graph
        self.done: dict[int, Node] = {}

    def node(self, term: Term) -> Node:
        node = self.done.get(id(term)) or (self.compound(term) if term.args else self.leaf(term))
        if not node.draws:
            self.done[id(term)] = node
        return node

    def condition(self, term: Term) -> Node:
        return self.graph.condition(self.node(term))

    def owner(self, path: Path) -> Role:
        return self.setting.role.at(path[self.setting.prefix : -1])

    def leaf(self, term: Term) -> Node:
        graph, setting = self.graph, self.setting
        if isinstance(term, terms.Name):
            return self.meanings.named(self.owner(term.value), term.value[-1])
        if isinstance(term, sympy.Number):
            return graph.constant(float(term))
        if isinstance(term, terms.Field):
            if term.value[-1] == "sender":
                return graph.node(codes.SENDER)
            port = setting.role.kind.find(term.value[:-1])
            assert isinstance(port, spec.Port)
            return graph.node(codes.FIELD, data=port.fields.index(term.value[-1]))
        if isinstance(term, terms.Text):
            return graph.constant(self.facts.strings.encode(term.value))
        if isinstance(term, terms.PerMember):
            values = term.value
            if isinstance(values, tuple):
                values = [self.facts.strings.encode(text) for text in values]
            position = setting.position or self.leaf(terms.INDEX)
            return graph.node(codes.ENTRY, position, data=terms.Table(values))
        if isinstance(term, terms.Created) and setting.created:
            return setting.created(term.value)
        if term == terms.INDEX:
            return graph.node(codes.INDEX, data=(setting.member or setting.role.scope,))
        if isinstance(term, terms.Noise):
            return self.memory(term)
        if term == terms.NOW:
            return self.meanings.per_root_time(setting.role, graph.now)
        if isinstance(term, terms.Builtin):
            return graph.constant(codes.NOBODY)
        return graph.constant(float(bool(term) if isinstance(term, terms.CONDITIONS) else term))

    def compound(self, term: Term) -> Node:
        graph, kind, parts = self.graph, type(term), term.args
        if kind is sympy.Add or kind is sympy.Mul:
            result = self.node(parts[0])
            for part in parts[1:]:
                result = (
                    self.add(result, part) if kind is sympy.Add else self.multiply(result, part)
                )
            return result
        if kind in (sympy.asin, sympy.acos):
            return self.node(terms.by_arctan(term))
        if kind in _FUNCTIONS:
            return graph.apply(_FUNCTIONS[kind], *[self.node(part) for part in parts])
        if kind in _FOLDS:
            return graph.fold(_FOLDS[kind], [self.node(p) for p in parts[1:]], self.node(parts[0]))
        if kind is sympy.Gt or kind is sympy.Ge:
            left, right = self.node(parts[0]), self.node(parts[1])
            return graph.apply(codes.LESS if kind is sympy.Gt else codes.AT_MOST, right, left)
        if kind is sympy.Ne:
            return graph.apply(codes.NOT, graph.apply(codes.EQUAL, *[self.node(p) for p in parts]))
        if kind is sympy.Not:
            return graph.apply(codes.NOT, self.condition(parts[0]))
        if kind is terms.AllOf:
            return graph.all_of(*[self.condition(part) for part in parts])
        if kind is terms.AnyOf:
            return graph.fold(codes.OR, [self.condition(part) for part in parts], graph.zero)
        if kind is terms.Where:
            return graph.select(self.condition(parts[0]), self.node(parts[1]), self.node(parts[2]))
        if kind is sympy.Pow:
            base, exponent = self.node(parts[0]), self.node(parts[1])
            if exponent.is_constant and exponent.data == 0.5:
                return graph.apply(codes.SQRT, base)
            return graph.apply(codes.POWER, base, exponent)
        if kind is sympy.ceiling:
            lower = graph.apply(codes.FLOOR, graph.apply(codes.NEGATE, self.node(parts[0])))
            return graph.apply(codes.ADD, graph.apply(codes.NEGATE, lower), graph.zero)
        if kind is terms.Lookup:
            return graph.node(codes.LOOKUP, self.node(parts[0]), data=parts[1])
        if kind is terms.Call:
            return self.call(parts[0].value, [self.node(part) for part in parts[1:]])
        if kind is terms.GraphMeasure:
            network, name = self.owner(parts[0].value), parts[0].value[-1]
            links, scope = network.links[name], network.scope
            witnesses = [graph.load(scope, cell) for cell in (links.version, links.scope.census)]
            home = graph.node(codes.SELF, data=(scope, 0))
            return self.call(Measurement(parts[1].value, network, name), [home, *witnesses])
        if kind is terms.Delayed:
            return self.memory(term)
        if kind is terms.Random:
            return self.draw(parts[0].value, [self.node(part) for part in parts[1:]])
        if kind is terms.Aggregate:
            return self.aggregate(term)
        if kind in (terms.First, terms.Summary, terms.Holds, terms.Key, terms.Quantile):
            return self.reading(term)
        if kind is terms.Peek:
            return self.peek(*parts)
        if kind is terms.Numbered:
            members = self.owner(parts[0].value).children[parts[0].value[-1]].scope
            assert members.outer
            census = graph.load(members.outer, members.record.census)
            return graph.node(codes.NUMBERED, self.node(parts[1]), census, data=members)
        if kind is terms.Weight:
            network = self.owner(parts[0].value)
            ties = network.kind.links[parts[0].value[-1]]
            members = network.children[ties.population].scope
            return graph.node(codes.LINK_WEIGHT, data=(members,)) if ties.weights else graph.one
        if kind is terms.Own:
            value = self.node(parts[1])
            is_own = self.setting.member and value.scopes & self.setting.member.bit
            return graph.node(OWN, value) if is_own else value
        if kind is terms.IsEmpty:
            return graph.apply(codes.NOT, self.alive(parts[0]))
        return self.node(parts[0])  # Indicator, and Length, which is a queue's own cell

    def peek(self, ref: Term, attribute: terms.Attribute) -> Node:
        """In ``ref.desk.length``, the two names may be those of a block and its part."""
        reading = _OF_A_QUEUE.get(attribute.value)
        if reading and (node := self.queue_through(ref, reading)):
            return node
        blocks = {name for role in self.facts.layout.roles for name in role.kind.blocks}
        names, inner = [attribute.value], ref
        while isinstance(inner, terms.Peek):
            names.insert(0, inner.args[1].value)
            inner = inner.args[0]
            if ".".join(names[:-1]) in blocks:
                ref, location = inner, attribute.location
                attribute = terms.Attribute(".".join(names))
                attribute.location = location
        return self.meanings.peek(self.node(ref), attribute)

    def queue_through(self, queue: Term, reading: type[Term]) -> Node | None:
        """If the term is ``ref.name`` and that names a queue, this reading of it."""
        if not isinstance(queue, terms.Peek):
            return None
        ref, attribute = queue.args
        term = terms.build(reading, terms.Name((attribute.value,)))
        values = {
            role: self.meanings.of(term, role)
            for role in self.facts.layout.roles
            if getattr(role.kind.elements.get(attribute.value), "kind", "") == "queue"
        }
        return self.meanings.of_holder(self.node(ref), attribute, values) if values else None

    def call(self, function: Callable[..., float] | Measurement, arguments: list[Node]) -> Node:
        functions = self.facts.functions
        if function not in functions:
            functions.append(function)
        return self.graph.node(codes.CALL, *arguments, data=functions.index(function))

    def memory(self, term: Term) -> Node:
        stock = self.facts.memories.get((self.setting.role, term))
        if stock is None:
            raise ModelError(
                "delayed() and noise() have a state, so they must stand in the class of the model. "
                "Give this one a name there, with Aux(...)."
            )
        return self.graph.node(codes.STOCK, data=stock)

    def reading(self, term: Term) -> Node:
        """Of a queue or observations. Their length changes whenever anything in them does."""
        graph, path, kind = self.graph, term.args[0].value, type(term)
        scope, queue = self.owner(path).scope, self.owner(path).queues[path[-1]]
        if kind in _QUESTIONS:
            operands = self.node(term.args[1]), graph.load(scope, queue.cell + codes.LENGTH)
            return graph.node(_QUESTIONS[kind], *operands, data=(scope, queue.slot))
        offset = codes.HEAD if kind is terms.First else _SUMMARIES[term.args[1].value]
        return graph.load(scope, queue.cell + offset)

    def add(self, left: Node, part: Term) -> Node:
        if terms.is_negation(part) and len(part.args) == 2:
            return self.graph.apply(codes.SUBTRACT, left, self.node(part.args[1]))
        return self.graph.apply(codes.ADD, left, self.node(part))

    def multiply(self, left: Node, part: Term) -> Node:
        if terms.is_divisor(part):
            return self.graph.apply(codes.DIVIDE, left, self.node(part.args[0]))
        if left.is_constant and left.data == -1:
            return self.graph.apply(codes.NEGATE, self.node(part))
        return self.graph.apply(codes.MULTIPLY, left, self.node(part))

    def alive(self, ref: Term) -> Node:
        """For a Ref it also reads a cell that changes when the entity is removed."""
        if length := self.queue_through(ref, terms.Length):
            return self.graph.apply(codes.LESS, self.graph.zero, length)
        witnesses = []
        if isinstance(ref, terms.Name):
            role, name = self.owner(ref.value), ref.value[-1]
            if name in role.queues:
                self.facts.watched_refs.add(role.kind.variables[name])
                witnesses.append(self.graph.load(role.scope, role.queues[name].cell))
        return self.graph.node(codes.ALIVE, self.node(ref), *witnesses)

    def draw(self, name: str, arguments: list[Node]) -> Node:
        graph = self.graph
        if name != "choice":
            return graph.draw(getattr(codes, name.upper()), *arguments)
        options, weights = arguments[: len(arguments) // 2], arguments[len(arguments) // 2 :]
        bounds = [graph.zero]
        for weight in weights:
            bounds.append(graph.apply(codes.ADD, bounds[-1], weight))
        point = graph.draw(codes.UNIFORM, graph.zero, bounds[-1])
        result = options[-1]
        for option, bound in zip(options[-2::-1], bounds[-2:0:-1], strict=True):
            result = graph.select(graph.apply(codes.LESS, point, bound), option, result)
        error = graph.apply(codes.ABS, graph.apply(codes.SUBTRACT, bounds[-1], graph.one))
        is_valid = graph.all_of(
            graph.apply(codes.LESS, error, graph.constant(1e-9)),
            *[graph.apply(codes.AT_MOST, graph.zero, weight) for weight in weights],
        )
        return graph.select(is_valid, result, graph.constant(math.nan))

    def aggregate(self, term: Term) -> Node:
        kind, population, value, where, via = term.args
        members = self.owner(population.value).children[population.value[-1]].scope
        inside = Reading(self.meanings, replace(self.setting, member=members, position=None))
        return self.facts.aggregates.node(
            kind.value,
            self.setting.role,
            members,
            None if value == terms.ABSENT else inside.node(value),
            inside.condition(where),
            None if via == terms.ABSENT else self.owner(via.value).links[via.value[-1]],
        )
