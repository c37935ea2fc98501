"""Records for what Python actions do, made when first asked for.

An action's send, queue change or operation is an edge whose registers the action fills itself.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from habm.formalism.terms import Path
from habm.kernel import codes
from habm.kernel import program as kernel
from habm.kernel.native import NULL
from habm.lowering.edges import new_operation
from habm.lowering.layout import Role
from habm.lowering.model import Lowered
from habm.lowering.nodes import deep_recursion

T = TypeVar("T")


def _edge(registers: int, **contents: Any) -> kernel.Edge:
    return kernel.Edge(tape=kernel.Tape(registers=[0.0] * registers), **contents)


class Actions:
    def __init__(self, lowered: Lowered) -> None:
        self.lowered = lowered
        self.made: dict[tuple[Any, ...], Any] = {}

    def once(self, key: tuple[Any, ...], make: Callable[[], T]) -> T:
        if key not in self.made:
            with deep_recursion():
                self.made[key] = make()
            self.lowered.setups.watch_refs()
        return self.made[key]  # type: ignore[no-any-return]

    def read(self, role: Role, name: str, part: int = 0) -> kernel.Tape:
        """``part`` 1 of a queue is its first entity."""
        lowered = self.lowered

        def make() -> kernel.Tape:
            if name == "mode":
                return lowered.tapes.of(lowered.meanings.mode(role))
            if part:
                return lowered.tapes.of(
                    lowered.graph.load(role.scope, role.queues[name].cell + part)
                )
            return lowered.tapes.of(lowered.meanings.named(role, name))

        return self.once(("read", role, name, part), make)

    def write(self, role: Role, name: str, label: int) -> kernel.Write:
        variable = role.kind.variables[name]
        return self.once(
            ("write", role, name, label), lambda: self.lowered.setups.write(role, variable, label)
        )

    def send(self, role: Role, name: str, is_addressed: bool, label: int) -> kernel.Edge:
        """Its registers are the fields, then the addressee."""

        def make() -> kernel.Edge:
            port = role.ports[(name,)]
            count = port.field_count
            return _edge(
                count + 1, sends=[kernel.Send(label, port, list(range(count)), is_addressed, count)]
            )

        return self.once(("send", role, name, is_addressed, label), make)

    def change_queue(self, role: Role, name: str, kind: int, label: int) -> kernel.Edge:
        """Its registers are 1, the ref and the key."""
        return self.once(
            ("queue", role, name, kind, label),
            lambda: _edge(
                3, queue_changes=[kernel.QueueChange(kind, label, role.queues[name], 0, 1, 2)]
            ),
        )

    def operate(
        self, role: Role, kind: str, subject: str | None, paths: tuple[Path, ...], label: int
    ) -> kernel.Edge:
        """Its registers are the refs; for "create" the number, then a value for each path."""
        lowered = self.lowered

        def make() -> kernel.Edge:
            operation = new_operation(role, kind, subject, label)
            operation.operands = list(range(2 + len(paths)))
            operation.made_by = [NULL] * len(operation.operands)
            if kind == "rewire":
                operation.graph = lowered.setups.add_graph(FROM_ACTION, operation.links, label)
            elif kind == "create" and subject:
                member = role.children[subject]
                given = {
                    (member.at(path[:-1]), path[-1]): lowered.graph.node(
                        codes.ARGUMENT, data=number
                    )
                    for number, path in enumerate(paths)
                }
                operation.setup = lowered.setups.steps(member.scope, given)
            return _edge(len(operation.operands), operations=[operation])

        return self.once((kind, role, subject, paths, label), make)


FROM_ACTION = object()  # stands for the graph that the action passes each time
