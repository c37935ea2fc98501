"""Records for what Python actions do, made when first asked for."""

from collections.abc import Callable
from typing import Any, TypeVar

from habm.formalism.terms import Path, Term
from habm.formalism.topology import Everyone, Within
from habm.kernel import codes
from habm.kernel import program as kernel
from habm.kernel.native import NULL
from habm.lowering.edges import new_operation
from habm.lowering.layout import Role
from habm.lowering.model import Lowered
from habm.lowering.nodes import large_graphs

T = TypeVar("T")

FROM_ACTION = object()  # stands for the graph that the action passes each time


class Actions:
    def __init__(self, lowered: Lowered) -> None:
        self.lowered = lowered
        self.made: dict[tuple[Any, ...], Any] = {}

    def once(self, make: Callable[..., T], *arguments: Any) -> T:
        key = make.__name__, *arguments
        if key not in self.made:
            with large_graphs():
                self.made[key] = make(*arguments)
            self.lowered.setups.watch_refs()
        return self.made[key]  # type: ignore[no-any-return]

    def read(self, role: Role, name: str) -> kernel.Tape:
        return self.once(self.new_reading, role, name)

    def compute(self, role: Role, term: Term) -> kernel.Tape:
        return self.once(self.new_computation, role, term)

    def write(self, role: Role, name: str) -> kernel.Write:
        return self.once(self.lowered.setups.write, role, role.kind.variables[name], 0)

    def send(self, role: Role, name: str) -> kernel.Send:
        """Its registers are the fields, then the addressee."""
        port = role.ports[(name,)]
        return kernel.Send(port=port, fields=list(range(port.field_count)), to=port.field_count)

    def operation(
        self, role: Role, kind: str, subject: str | None, paths: tuple[Path, ...], label: int
    ) -> kernel.Operation:
        """Its registers are the refs; for "create" the number, then a value for each path."""
        return self.once(self.new_operation, role, kind, subject, paths, label)

    def new_reading(self, role: Role, name: str) -> kernel.Tape:
        meanings = self.lowered.meanings
        return self.lowered.tapes.of(
            meanings.mode(role) if name == "mode" else meanings.named(role, name)
        )

    def new_computation(self, role: Role, term: Term) -> kernel.Tape:
        return self.lowered.tapes.of(self.lowered.meanings.of(term, role))

    def new_operation(
        self, role: Role, kind: str, subject: str | None, paths: tuple[Path, ...], label: int
    ) -> kernel.Operation:
        lowered, operation = self.lowered, new_operation(role, kind, subject, label)
        operation.operands = list(range(2 + len(paths)))
        operation.made_by = [NULL] * len(operation.operands)
        links = role.kind.links.get(subject or "")
        if links and isinstance(links.graph, Within | Everyone):
            raise TypeError(f"'{subject}' keeps to its rule, so an action cannot change it.")
        if kind == "weigh":
            if not (links and links.weights):
                raise TypeError(f"'{subject}' has no weights. Declare it with weights=True.")
            operation.key = 2
        elif kind == "rewire" and links:
            operation.graph = lowered.setups.add_graph(FROM_ACTION, links, label)
        elif kind == "create" and subject:
            member = role.children[subject]
            given = {
                (member.at(path[:-1]), path[-1]): lowered.graph.node(codes.ARGUMENT, data=number)
                for number, path in enumerate(paths)
            }
            operation.setup = lowered.setups.steps(member.scope, given)
        return operation
