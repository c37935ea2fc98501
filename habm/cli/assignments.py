"""Applies ``--set name=value`` to a model."""

import ast
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from habm.formalism import specification as spec
from habm.formalism.entity import Model, specify
from habm.formalism.errors import ModelError
from habm.formalism.naming import settable
from habm.formalism.sorts import SORTS

_TRUTHS = {"true": True, "false": False}


def configure(model: Model, assignments: Iterable[str]) -> Model:
    kind = specify(model).kind
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not name or not equals:
            raise ValueError(f"--set takes name=value, not '{assignment}'.")
        try:
            model = model(**{name: _value(kind, name, text)})
            specify(model)
        except ModelError as error:  # the mistake is in the option, so no line is to blame
            raise ValueError(f"--set {assignment}: {error.problem}") from None
    return model


def _value(kind: spec.Specification, name: str, text: str) -> Any:
    """Read the text as what the element holds, so that ``label=12`` may be a string."""
    path = settable(kind, name, kind.location)
    element, literal = kind.find(path), _literal(text)
    if isinstance(literal, list) and kind.population_of(path):
        return literal
    sort = SORTS[element] if isinstance(element, spec.Variable) else "string"
    if sort != "string" and isinstance(literal, int | float):
        return literal
    if sort == "number":
        raise ModelError(f"'{name}' needs a number, true or false, not '{text}'.")
    return literal if isinstance(literal, str) else text


def _literal(text: str) -> Any:
    with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return ast.literal_eval(text)
    with suppress(ValueError):
        return float(text)  # such as inf, or 007
    return _TRUTHS.get(text.lower())
