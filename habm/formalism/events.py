"""Events, which edges wait for, and the ports that messages pass through."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import field, frozen

from habm.formalism import terms
from habm.formalism.declarations import Declaration, label
from habm.formalism.errors import ModelError, UnknownName, suggestion
from habm.formalism.expressions import Formula, RefFormula, Value


class Event(Declaration):
    pass


@frozen(eq=False, slots=False)
class Guard(Event):
    """Occurs whenever its condition holds: also on entering the mode, and again while it does."""

    condition: Value


@frozen(eq=False, slots=False)
class Becomes(Event):
    """Occurs when its condition turns from false to true while the edge's mode is active."""

    condition: Value


@frozen(eq=False, slots=False)
class After(Event):
    """Occurs once, ``delay`` after entering the mode; for `On`, after the entity's creation."""

    delay: Value


@frozen(eq=False, slots=False)
class Every(Event):
    """Occurs at ``first + k * period``. By default ``first`` is one period after the start."""

    period: Value
    first: Value = None


@frozen(eq=False, slots=False, init=False)
class At(Event):
    """Occurs at each of these model times."""

    times: tuple[Value, ...]

    def __init__(self, *times: Value) -> None:
        if len(times) == 1 and isinstance(times[0], list | tuple | range | np.ndarray):
            times = tuple(times[0])
        elif not times:
            raise ModelError("At() needs at least one time.")
        object.__setattr__(self, "times", times)


@frozen(eq=False, slots=False)
class Rate(Event):
    """Occurs at random, again and again. The hazard may vary with time and state."""

    hazard: Value


@frozen(eq=False, slots=False, init=False)
class Port(Declaration):
    _fields: tuple[str, ...]
    _doc: str | None

    def __init__(self, *fields: str, doc: str | None = None) -> None:
        for position, name in enumerate(fields):
            if not isinstance(name, str) or not name or name.startswith("_"):
                raise ModelError(
                    'Name the fields of a port with strings: OutPort("size", "price").'
                )
            if name in ("to", "sender") or name in fields[:position]:
                raise ModelError(
                    f"The field name '{name}' is reserved or repeated. Choose another."
                )
        vars(self).update(_fields=fields, _doc=doc)

    @property
    def sender(self) -> RefFormula:
        """The entity that sent the message."""
        return RefFormula(terms.Mention((self, "sender")))

    def __getattr__(self, name: str) -> Formula:
        if name.startswith("_"):
            raise AttributeError(name)
        self._require_field(name, "sender")
        return RefFormula(terms.Mention((self, name)))  # a field may hold a ref

    def _require_field(self, name: str, *others: str) -> None:
        if name not in self._fields:
            raise UnknownName(
                f"The port '{label(self)}' has no field '{name}'. "
                f"{suggestion(name, (*self._fields, *others))} "
                f'A port declares its fields: {type(self).__name__}("{name}").'
            )


class InPort(Port):
    """Receives messages with these fields. As an event, it occurs when one arrives."""


class OutPort(Port):
    """Sends messages with these fields: ``out=port(field=value, to=ref)``."""

    def __call__(self, /, *positional: Any, to: Value = None, **fields: Value) -> "Message":
        if positional:
            raise ModelError(f"Give a message its fields by name: {label(self)}(field=value).")
        for name in fields:
            self._require_field(name, "to")
        return Message(self, fields, to)


@frozen(eq=False)
class Message:
    port: OutPort
    fields: Mapping[str, Value] = field(factory=dict)
    to: Value = None
