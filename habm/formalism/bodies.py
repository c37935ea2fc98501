"""Mistakes in a class body, by which something would be left out of the model in silence."""

from collections.abc import Mapping
from numbers import Real
from types import FunctionType
from typing import Any

from habm.formalism.declarations import Declaration
from habm.formalism.errors import ModelError
from habm.formalism.events import Event, Port
from habm.formalism.expressions import Formula, as_list
from habm.formalism.modes import Edge, Mode
from habm.formalism.structure import Operation
from habm.formalism.variables import Flow, Quantity, Stock

RESERVED = ("mode", "time", "executive")
_PRIVATE = ("_location", "_through", "_label", "_needs_name", "_is_kind", "_values", "_member")
_PRIVATE_TO_CLASS = ("_declarations", "_names", "_specification", "_is_network", "_size", "_doc")
TAKEN = (*RESERVED, *_PRIVATE, *_PRIVATE_TO_CLASS, "_serial")


def refuse_mistakes(kind: str, body: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    locations = getattr(body, "locations", {})
    for name, value in body.items():
        is_class = isinstance(value, type) and issubclass(value, Declaration)
        if is_class and value.__name__ != name:  # not a nested class statement
            raise ModelError(
                f"{kind}.{name} is the class {value.__name__}. For "
                f"{'a component' if hasattr(value, '_is_kind') else 'an element'}, write "
                f"{name} = {value.__name__}().",
                locations.get(name),
            )
        if name in ("until", "time_unit") and name not in options and isinstance(value, Real | str):
            raise ModelError(
                f"'{name}' does nothing here. Write class {kind}(..., {name}={value!r}).",
                locations.get(name),
            )
        if (
            name == "step"
            and isinstance(value, FunctionType)
            and "self" in value.__code__.co_varnames[:1]
        ):
            raise ModelError(
                f"Nothing would call {kind}.step. Write @On(Every(1)) above it, and give it the "
                "arguments (self, event).",
                locations.get(name),
            )
        if isinstance(value, Declaration) and name in TAKEN:
            raise ModelError(
                f"{kind} cannot have an element called '{name}': that name is reserved. Rename it.",
                value._location,
            )
        if isinstance(value, tuple | list) and any(_is_new(item) for item in value):
            raise ModelError(
                f"{kind}.{name} is a {type(value).__name__} of elements, but each needs a name of "
                "its own. Is there a stray comma? For many entities, use a Population.",
                locations.get(name),
            )


def _is_new(value: Any) -> bool:
    unnamed = isinstance(value, Declaration) and value._label is None and not value._through
    return unnamed and not isinstance(value, Operation | Event)


def refuse_the_unused(kind: Any, body: Mapping[str, Any]) -> None:
    for earlier, later, location in getattr(body, "replaced", ()):
        if isinstance(earlier, Quantity | Mode | Port | Edge) and _is_lost(earlier, later, kind):
            name = earlier._label
            advice = "Give each a name of its own."
            if isinstance(later, Formula):
                advice = f"To change it in a run, write a Flow, or reset={{{name}: {name} + 1}}."
            raise ModelError(
                f"{kind.__name__} uses the name '{name}' again, so the {type(earlier).__name__} of "
                f"line {earlier._location.line} would be left out. {advice}",
                location,
            )
    awaiting = getattr(body, "awaiting_names", ())
    # Where some edge has do=, an operation left over may be one of several to choose from.
    edges = [edge for edge in awaiting if isinstance(edge, Edge)]
    is_chosen_from = any(
        isinstance(part, Operation) for e in edges for part in (*as_list(e.do), *e.events)
    )
    for declaration in awaiting:
        if isinstance(declaration, Operation):
            if not is_chosen_from and declaration._label is None:
                raise ModelError(
                    f"This {declaration.kind}() of {kind.__name__} belongs to no edge, so it would "
                    "never happen. Give it to one: some_name = On(event, do=...).",
                    declaration._location,
                )
        elif declaration._label is None or _is_lost(
            declaration, body.get(declaration._label), kind
        ):
            raise ModelError(
                f"This {type(declaration).__name__} of {kind.__name__} is not bound to a name of "
                "its own, so it would be left out. Write 'some_name = ...' before it.",
                declaration._location,
            )


def refuse_lost_flows(kind: Any, body: Mapping[str, Any]) -> None:
    """A variable in place of an inherited flow would look like its rate, but move nothing."""
    for base in kind.__mro__[1:]:
        for name, flow in getattr(base, "_declarations", {}).items():
            new = body.get(name)
            if isinstance(flow, Flow) and isinstance(new, Quantity) and not isinstance(new, Flow):
                moved = base._specification.flows[name]
                ends = [
                    f"{end}={base.__name__}.{stock}"
                    for end, stock in (("source", moved.source), ("target", moved.target))
                    if isinstance(kind._declarations.get(stock), Stock)
                ]
                if ends:
                    raise ModelError(
                        f"'{name}' is a Flow of {base.__name__}, and this {type(new).__name__} in "
                        f"its place would move nothing. Call it {name}_rate, and write "
                        f"{name} = Flow({name}_rate, {', '.join(ends)}).",
                        new._location,
                    )


def _is_lost(declaration: Declaration, successor: Any, kind: Any) -> bool:
    """Whether a later line of the body took the name that it was given."""
    is_decorated = getattr(successor, "events", None) is getattr(declaration, "events", ())
    return successor is not None and id(declaration) not in kind._names and not is_decorated


def loose_names(body: Mapping[str, Any]) -> dict[str, str]:
    """Numbers and formulas may serve as shorthand. This is for whoever then asks for one."""
    return {
        name: f"It is only shorthand in the class. Write {name} = {wrapper}(...)."
        for name, value in body.items()
        for sort, wrapper in ((Real, "Param"), (Formula, "Aux"))
        if isinstance(value, sort) and not name.startswith("_")
    }
