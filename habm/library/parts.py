"""What the blocks of all families use, to look at their options and to make their parts."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from habm.formalism import terms
from habm.formalism.blocks import Block
from habm.formalism.declarations import label
from habm.formalism.entity import Entity
from habm.formalism.events import Port
from habm.formalism.expressions import Value, formula
from habm.formalism.modes import Mode
from habm.formalism.structure import Population
from habm.formalism.variables import Draw, Input, Param


def is_number(value: Value) -> bool:
    return isinstance(value, numbers.Real)


def equals(value: Value, number: float) -> bool:
    """Whether it is that plain number. For an expression, ``==`` would give a condition."""
    return is_number(value) and value == number


def is_endless(value: Value) -> bool:
    """Whether a time or a limit is left out, or infinite."""
    return value is None or equals(value, math.inf)


def is_fixed(value: Value) -> bool:
    """Whether it is made of nothing but numbers and params."""
    for part in terms.walk(formula(value)._term):
        if isinstance(part, terms.Mention) and isinstance(part.value, Param):
            continue
        if isinstance(part, terms.Leaf | terms.Peek):
            return False
    return True


def is_random(value: Value) -> bool:
    """Whether it draws. Then it would have another value at each place where a block puts it."""
    return any(
        isinstance(part, terms.Random)
        or (isinstance(part, terms.Mention) and isinstance(part.value, Draw))
        or (is_pick(part) and part.args[2] == terms.ABSENT)
        for part in terms.walk(formula(value)._term)
    )


def is_pick(term: terms.Term) -> bool:
    return isinstance(term, terms.Aggregate) and term.args[0].value == "pick"


def all_of(*conditions: Value) -> Value:
    """Without those that are plainly true, which would only clutter a diagram."""
    result: Value = True
    for condition in conditions:
        if condition is not True:
            result = condition if result is True else result & condition
    return result


def any_of(*conditions: Value) -> Value:
    result: Value = False
    for condition in conditions:
        if condition is True:
            return True
        if condition is not False:
            result = condition if result is False else result | condition
    return result


def item_of(port: Value) -> Value:
    """The item that a message is about: its field ``item``, or else its sender."""
    return port.item if "item" in port._fields else port.sender


def is_same(one: Value, other: Value) -> bool:
    """Of events. A port goes by its name, since each mention of ``people.ask`` is a new object."""
    are_ports = isinstance(one, Port) and isinstance(other, Port)
    return one is other or (are_ports and label(one) == label(other))


def declared_in(holder: Any) -> Mapping[str, Any]:
    """The elements of a component, or of a population's members. Anything else has none."""
    member = holder._member if isinstance(holder, Population) else holder
    return type(member)._declarations if isinstance(member, Entity) else {}


class LibraryBlock(Block):
    """A block that keeps what a diagram says of it, and can state what must hold in a run."""

    _settings: dict[str, Value]

    def settings(self) -> Mapping[str, Value]:
        return self._settings

    def _show(self, settings: Mapping[str, Value]) -> None:
        """Without the options that were left out."""
        self._settings = {name: value for name, value in settings.items() if value is not None}

    def _require(self, name: str, condition: Value, problem: str) -> None:
        """Fail the run, with these words, when the condition stops holding. For a network."""
        setattr(self, f"_{name}_rule", self._rule(condition, problem))

    def _rule(self, condition: Value, problem: str) -> Any:
        """The component that does so. It has the block's line, also if it is made in wiring."""
        is_met = Input(True)
        holds = Mode(invariant=is_met, doc=problem)
        object.__setattr__(holds, "_location", self._location)
        return type("Rule", (Entity,), {"is_met": is_met, "holds": holds})(is_met=condition)
