"""What the control blocks share: their places in an instant, and ways to reach into components."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import Declaration, label, seen_through, trail
from habm.formalism.entity import Entity
from habm.formalism.events import InPort, OutPort
from habm.formalism.expressions import Value, describe_value
from habm.formalism.modes import Edge, Mode
from habm.formalism.structure import Couple, Population
from habm.library.parts import declared_in, is_same

D = TypeVar("D", bound=Declaration)

# The `order` of their edges. Synchronous updates read before anything has changed. Activities start
# and end before a modeller's own edges run. An object reacts for itself before the system decides
# for it. All rules of system units have one order, so that the messages of one arrive before the
# next is tried.
READING, WRITING, ACTIVITIES, INDIVIDUAL, SYSTEM = -100, -99, -1, 0, 1
REPORTING = ACTIVITIES - 0.5  # the end of a request is known before its holder can be removed


class Wiring(dict[str, Declaration]):
    """The elements that one block adds to its class."""

    def __init__(self, block: Block, model: ClassBody) -> None:
        super().__init__()
        self.block, self.model = block, model

    def add(self, name: str, element: D) -> D:
        self[f"{self.model.name_of(self.block)}.{name}"] = element
        return element

    def outlet(self, name: str, target: Value) -> OutPort:
        """A port of the class itself, whose messages go to ``target``."""
        if isinstance(target, OutPort) and not target._through:
            return target
        if not isinstance(target, InPort) or len(trail(target)) != 2:
            raise self.block.mistake(
                f"is to tell {describe_value(target)}. Give it an InPort of a component, such as "
                f"people.called, or an OutPort of {self.model.name} itself."
            )
        port = self.add(name, OutPort(*target._fields))
        self.add(f"_{name}_coupling", Couple(port, target))
        return port

    def claim(self, event: Value) -> Value:
        """An event takes one edge, so another that always waits for it would starve one of them."""
        for edge in self.model.all(Edge):
            if edge.only_if is True and any(is_same(event, other) for other in edge.events):
                raise self.block.mistake(
                    f"waits for {describe_value(event)}, and so does '{label(edge)}'. An event "
                    "takes only one edge: give each an event or a port of its own."
                )
        return event


def worth_showing(settings: Mapping[str, Value]) -> dict[str, Value]:
    """Not what was left at its default. Another's mode goes by name, or it would be `item`'s."""

    def shown(value: Value) -> Value:
        if isinstance(value, list):
            return [shown(part) for part in value]
        return label(value) if isinstance(value, Mode) and value._through else value

    return {
        name: shown(value)
        for name, value in settings.items()
        if value is not None and value is not True and not (isinstance(value, list) and not value)
    }


def inside(holder: Declaration, name: str) -> Any:
    """``holder.name``, also for a private part of a block."""
    return seen_through(holder, declared_in(holder)[name])


def final_modes(holder: Any) -> list[Any]:
    modes = {name: m for name, m in declared_in(holder).items() if isinstance(m, Mode)}
    return [inside(holder, name) for name, mode in modes.items() if mode.final]


def holders(model: ClassBody) -> Iterable[Any]:
    return [*model.all(Population), *model.all(Entity)]
