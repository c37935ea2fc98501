"""Wires the stages of one network together, as edges of its executive."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from attrs import evolve

from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import Declaration, label
from habm.formalism.events import After, Event, Guard, Port
from habm.formalism.expressions import Value, describe_value
from habm.formalism.functions import now
from habm.formalism.modes import Edge, On
from habm.formalism.variables import Aux, Param, Queue, Var
from habm.library.effects import Effect, assign, put, take
from habm.library.parts import is_same
from habm.library.process.measures import Measured, WarmUp
from habm.library.process.moves import Move, Phase
from habm.library.process.paths import Paths
from habm.library.process.stages import ONWARD, Holding, Stage

B = TypeVar("B", bound=Block)


class Chart(Paths):
    def __init__(self, model: ClassBody) -> None:
        blocks = model.all(Measured)
        for block in blocks:
            for problem in block._problems:
                raise block.mistake(problem)
        super().__init__(model)
        self.elements: dict[str, Declaration] = {}
        self.edges: list[tuple[Phase, Block, str, Callable[[], Edge]]] = []
        self.listeners: list[tuple[Value, Block, bool]] = []  # and whether it takes every message
        self.asked: set[Stage] = set()  # whose room is being worked out
        self.decisions: dict[Stage, list[Queue]] = {}  # by where the items wait
        # Where items begin. There, the time at which one came in is that at which it began.
        self.fronts: list[Holding] = []
        self.add_warm_up(blocks)
        for block in blocks:
            block._join(self)
        for stage in self.furthest_first():
            stage._moves(self)
        for block in blocks:
            block._finish(self)
        for _, owner, name, edge in sorted(self.edges, key=lambda entry: entry[0]):
            while f"{model.name_of(owner)}.{name}" in self.elements:
                name += "_too"
            self.set(owner, name, edge())

    def all(self, kind: type[B]) -> list[B]:
        return self.model.all(kind)

    def about(self, value: Value, item: Value) -> Value:
        return self.model.for_item(value, item)

    def add_warm_up(self, blocks: list[Measured]) -> None:
        for warm_up in self.all(WarmUp):
            is_over = self.part(warm_up, "is_over", lambda: Var(False))
            end = assign(is_over, True)
            self.edge(warm_up, "end", After(warm_up.duration), end, Phase.CLOCKS)
            for block in blocks:
                self.set(block, "_counting", Aux(is_over))
                self.set(block, "_began", Param(now + warm_up.duration))

    def set(self, block: Block, name: str, element: Declaration) -> None:
        self.elements[f"{self.model.name_of(block)}.{name}"] = element

    def part(self, block: Block, name: str, make: Callable[[], Declaration] = Queue) -> Any:
        """A part that only some flowcharts need. It is made when it is first asked for."""
        full_name = f"{self.model.name_of(block)}.{name}"
        if full_name not in self.elements:
            self.elements[full_name] = make()
        return self.elements[full_name]

    def require(self, block: Measured, name: str, condition: Value, problem: str) -> None:
        """Fail the run, with these words, when the condition stops holding."""
        self.set(block, f"_{name}_rule", block._rule(condition, problem))

    def beside(self, stage: Stage, kind: type[B]) -> list[B]:
        """The stages of one kind in its process."""
        return [other for other in self.processes[stage] if isinstance(other, kind)]

    def inside(self, stage: Stage) -> Any:
        """The items of its process that have left a front, keyed by the time they began."""
        return self.part(self.processes[stage][0], "_inside")

    def everywhere(self, stage: Stage) -> list[Value]:
        """An item in its process is in one of these, keyed by the time at which it began."""
        stages = self.beside(stage, Holding)
        return [self.inside(stage), *(queue for s in stages for queue in s._beginners(self))]

    def edge(
        self,
        block: Block,
        name: str,
        event: Value,
        effect: Effect,
        phase: Phase,
        only_if: Value = True,
        doc: str | None = None,
    ) -> None:
        edge = On(event, only_if=only_if, order=phase.order, doc=doc, **effect.labels())
        self.edges.append((phase, block, name, lambda: edge))

    def hear(self, block: Block, name: str, port: Value, effect: Effect, only_if: Value) -> None:
        """React to a message about an item. Of several blocks, the first that can will do so."""
        self.claim(block, port, takes_all=False)
        self.edge(block, name, port, effect, Phase.MOVES, only_if)

    def await_event(
        self, block: Block, name: str, event: Value, effect: Effect, only_if: Value = True
    ) -> None:
        """React to each occurrence of an event that the modeller has given."""
        if not isinstance(event, Event | Port):
            raise block.mistake(
                f"needs an event, such as Every(1), Becomes(condition) or a port, but was given "
                f"{describe_value(event)}."
            )
        self.claim(block, event, takes_all=True)
        self.edge(block, name, event, effect, Phase.ARRIVALS, only_if)

    def claim(self, block: Block, event: Value, takes_all: bool) -> None:
        """An event takes one edge, so a second taker would miss it in silence."""
        is_it = partial(is_same, event)
        rivals: list[Declaration] = [e for e in self.model.all(Edge) if any(map(is_it, e.events))]
        rivals += [b for e, b, greedy in self.listeners if is_it(e) and (greedy or takes_all)]
        for rival in rivals:
            raise block.mistake(
                f"waits for '{label(event)}', and so does '{label(rival)}', but only one of them "
                "would get each occurrence. Give each an event or a port of its own, or let the "
                "block do the other's work, with reset=."
            )
        self.listeners.append((event, block, takes_all))

    def room_after(self, stage: Stage, way: str = ONWARD) -> Value:
        """Whether the next stage could take an item now. Round a loop, that is not counted on."""
        target = self.next[stage, way]
        if target in self.asked:
            return False
        self.asked.add(target)
        room = target._room(self)
        self.asked.remove(target)
        return room

    def move(
        self, origin: Holding, name: str, item: Value, ready: Value, effect: Effect, came: Value
    ) -> Move:
        """The start of a move, for an item that came into its stage at the time ``came``."""
        return Move(origin, name, item, ready, effect, came if origin in self.fronts else None)

    def follow(self, stage: Stage, way: str, move: Move) -> None:
        target = self.next[stage, way]
        if target in move.passed:
            raise target.mistake(
                "is in a loop that has no place for an item to stay. Put a Line or a Delay in it."
            )
        target._receive(self, evolve(move, passed=(*move.passed, target)))

    def settle(self, move: Move) -> None:
        """End a move in a stage where the item stays."""
        if move.began is not None:
            move = move.plus(effect=put(self.inside(move.origin), move.item, move.began))
        self.finish(move)

    def finish(self, move: Move) -> None:
        def edge() -> Edge:
            """An item forgets all that was decided for it, which is known only at the end."""
            effect = move.effect + take(move.item, *self.decisions.get(move.origin, ()))
            return On(Guard(move.ready), order=move.phase.order, **effect.labels())

        self.edges.append((move.phase, move.origin, move.name, edge))

    def decide(
        self, move: Move, chooser: Stage, choice: Value, topic: str = ""
    ) -> tuple[Move, Value]:
        """Evaluate a choice once for each item, which then waits where it is until it can go.

        Gives the rest of the move, and what was chosen.
        """
        name = f"{move.name}_{self.model.name_of(chooser)}{topic}"
        chosen = self.part(chooser, f"_{self.model.name_of(move.origin)}_{name}")
        self.decisions.setdefault(move.origin, []).append(chosen)
        undecided = Guard(move.ready & ~chosen.holds(move.item))
        self.edge(
            move.origin, f"choose_{name}", undecided, put(chosen, move.item, choice), move.phase
        )
        return move.plus(chosen.holds(move.item)), chosen.key(move.item)
