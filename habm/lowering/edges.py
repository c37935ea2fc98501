"""Lowers what an edge does: its outputs, resets, targets and operations."""

from dataclasses import replace

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.errors import ModelError
from habm.formalism.terms import Term
from habm.kernel import codes
from habm.kernel import program as kernel
from habm.kernel.native import NULL
from habm.lowering.facts import Setting
from habm.lowering.layout import Role
from habm.lowering.meanings import Meanings
from habm.lowering.nodes import Node, walk
from habm.lowering.setups import Setups, arguments_of
from habm.lowering.tapes import Writer

OPERATIONS = {
    "create": codes.CREATE, "destroy": codes.DESTROY, "move": codes.MOVE, "link": codes.LINK,
    "unlink": codes.UNLINK, "rewire": codes.REWIRE, "weigh": codes.LINK,
}  # fmt: skip
_QUEUE_CHANGES = {
    terms.Rest: codes.REST,
    terms.Plus: codes.PLUS,
    terms.Ahead: codes.AHEAD,
    terms.Due: codes.DUE,
    terms.Without: codes.WITHOUT,
    terms.Observe: codes.OBSERVE,
}


def new_operation(role: Role, kind: str, subject: str | None, label: int) -> kernel.Operation:
    operation = kernel.Operation(OPERATIONS[kind], label, links=role.links.get(subject or "", NULL))
    if subject:
        operation.scope = (
            operation.links.scope if operation.links else role.children[subject].scope.record
        )
    return operation


class EdgeWriter:
    def __init__(
        self, meanings: Meanings, setups: Setups, role: Role, edge: spec.Edge, record: kernel.Edge
    ) -> None:
        self.meanings, self.setups, self.graph = meanings, setups, meanings.graph
        self.role, self.edge, self.record = role, edge, record
        self.writer = Writer(setups.tapes)
        self.writer.agrees_with_destroy = any(operation.where is not None for operation in edge.do)
        self.made: dict[Node, kernel.Operation] = {}

    def write(self) -> None:
        role, edge, record = self.role, self.edge, self.record
        record.sends = [self.send(send) for send in edge.out]
        record.writes, record.queue_changes, record.operations = [], [], []
        for name, value in edge.reset.items():
            variable, label = role.kind.variables[name], self.label(f"reset of '{name}' by")
            if variable.kind in ("queue", "observations"):
                self.change_queue(role.queues[name], value, self.graph.one, label)
            else:
                record.writes.append(self.setups.write(role, variable, label, self.register(value)))
        record.targets = [role.modes[name] for name in edge.targets]
        chances = [self.meanings.of(chance, role) for chance in edge.targets.values()]
        if chances != [self.graph.one]:
            record.chances = [self.writer.register(chance) for chance in chances]
        for operation in edge.do:
            record.operations.append(self.operation(operation))
        record.has_action = edge.action is not None
        record.tape, record.looks_ahead = self.writer.finish(), self.writer.looks_ahead

    def label(self, what: str) -> int:
        return self.meanings.facts.layout.label(self.role, self.edge, what)

    def register(self, term: Term) -> int:
        return self.writer.register(self.meanings.of(term, self.role))

    def send(self, send: spec.Send) -> kernel.Send:
        record = kernel.Send(
            label=self.label(f"message '{send.port}' of"),
            port=self.role.ports[(send.port,)],
            fields=[self.register(value) for value in send.fields.values()],
        )
        path = send.to.value if isinstance(send.to, terms.Name) else ()
        if path and getattr(self.role.kind.find(path), "kind", "") == "queue":
            record.queue = self.role.at(path[:-1]).queues[path[-1]]
        elif send.to is not None:
            record.addressed, record.to = True, self.register(send.to)
        return record

    def change_queue(self, queue: kernel.QueueSlot, value: Term, when: Node, label: int) -> None:
        graph = self.graph
        if isinstance(value, terms.Where):
            condition = self.meanings.condition(value.args[0], self.role)
            self.writer.register(condition)  # once, should it draw
            for branch, test in zip(
                value.args[1:], (condition, graph.apply(codes.NOT, condition)), strict=True
            ):
                self.change_queue(queue, branch, graph.all_of(when, test), label)
        elif not isinstance(value, terms.Name):
            self.change_queue(queue, value.args[0], when, label)
            operands = [self.writer.register(when), *map(self.register, value.args[1:])]
            change = kernel.QueueChange(_QUEUE_CHANGES[type(value)], label, queue, *operands)
            self.record.queue_changes.append(change)

    def created(self, position: int) -> Node:
        """A placeholder for a ref that exists only once an earlier operation is done."""
        node = self.graph.node(codes.ARGUMENT, data=-1 - position)
        self.made[node] = self.record.operations[position]
        return node

    def operation(self, operation: spec.Operation) -> kernel.Operation:
        role = self.role
        record = new_operation(
            role, operation.kind, operation.subject, self.label(f"{operation.kind}() of")
        )
        setting = Setting(role, created=self.created)
        operands = [self.meanings.of(ref, setting) for ref in operation.refs]
        if operation.kind == "rewire":
            links = role.kind.links[operation.subject or ""]
            record.graph = self.setups.add_graph(operation.graph, links, record.label)
            numbers = arguments_of(self.meanings, role, operation.graph)
            record.arguments = [self.writer.register(number) for number in numbers]
        elif operation.subject in role.children:
            setting = replace(setting, member=role.children[operation.subject].scope)
        if operation.where is not None:
            record.kind = codes.DESTROY_WHERE
            record.where = self.setups.tapes.of(
                self.sound(self.meanings.condition(operation.where, setting))
            )
        if operation.key is not None:
            record.key = self.register(operation.key)
            record.queue = role.queues[operation.into] if operation.into else NULL
        if operation.amount is not None:
            operands = [self.meanings.of(operation.amount, role)]
            record.setup = self.creation(operation, setting, operands)
        record.made_by = [self.made.get(node, NULL) for node in operands]
        record.operands = [
            0 if n in self.made else self.writer.register(self.sound(n)) for n in operands
        ]
        return record

    def sound(self, node: Node) -> Node:
        def refuse(part: Node) -> None:
            if part in self.made:
                raise ModelError(
                    f"'{self.edge.name}' computes with the result of create(), but all else in "
                    "do= is evaluated first. Pass it as it is.",
                    self.edge.location,
                )

        return self.graph.rewriter(refuse)(node)

    def creation(
        self, operation: spec.Operation, setting: Setting, operands: list[Node]
    ) -> list[kernel.Step]:
        """What is the same for all new members is evaluated beforehand, and passed in."""
        graph, member = self.graph, self.role.children[operation.subject or ""]
        ordinal = graph.node(codes.ORDINAL)
        setting = replace(setting, position=ordinal)

        def pass_in(node: Node) -> Node | None:
            if node.is_constant:
                return node
            if node.scopes & member.scope.bit or node.draws or ordinal in walk(node):
                return node if node.code in (codes.SCAN, codes.PICK) else None
            operands.append(node)
            return graph.node(codes.ARGUMENT, data=len(operands) - 2)

        rewrite, given = graph.rewriter(pass_in), {}
        for path, value in operation.values.items():
            owner = member.at(path[:-1])
            if getattr(owner.kind.elements.get(path[-1]), "kind", "") == "draw":
                raise ModelError(
                    f"create() cannot set the Draw '{path[-1]}', which all members share. Let it "
                    "read a Param, and set that.",
                    self.edge.location,
                )
            given[owner, path[-1]] = rewrite(
                self.meanings.of(value, replace(setting, member=owner.scope))
            )
        return self.setups.steps(member.scope, given)
