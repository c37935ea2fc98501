"""Reads the values that ``--set name=value`` and ``--vary name=a,b`` give to a model."""

import ast
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from habm.cli.failures import blaming_option
from habm.experiments.designs import read_design
from habm.formalism import specification as spec
from habm.formalism.entity import Model, specify
from habm.formalism.errors import ModelError
from habm.formalism.naming import settable
from habm.formalism.sorts import SORTS

_TRUTHS = {"true": True, "false": False}


def configure(model: Model, assignments: Iterable[str]) -> Model:
    kind = specify(model).kind
    for assignment in assignments:
        name, text = _pair("--set", assignment, "name=value")
        with blaming_option(f"--set {assignment}"):
            model = model(**{name: _value(kind, name, text)})
            specify(model)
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


def read_grid(model: Model, options: Sequence[str]) -> dict[str, list[Any]]:
    kind, grid, form = specify(model).kind, {}, "name=1,2,3, with no value empty"
    for name, text in by_name("--vary", options, form).items():
        if not all(items := _split(text)):
            raise ValueError(f"--vary takes {form}, not '{name}={text}'.")
        with blaming_option(f"--vary {name}={text}"):
            grid[name] = [_value(kind, name, item) for item in items]
            read_design(model, {name: grid[name]}, 1)
    return grid


def by_name(flag: str, options: Iterable[str], form: str) -> dict[str, str]:
    """The text after each name, of which none may come twice."""
    texts = {}
    for name, text in (_pair(flag, option, form) for option in options):
        if name in texts:
            raise ValueError(f"{flag} has '{name}' twice. Give all its values at once.")
        texts[name] = text
    return texts


def _pair(flag: str, option: str, form: str) -> tuple[str, str]:
    name, equals, text = (part.strip() for part in option.partition("="))
    if not name or not equals:
        raise ValueError(f"{flag} takes {form}, not '{option}'.")
    return name, text


def _split(text: str) -> list[str]:
    """At commas, except within brackets, or within quotes that begin a value."""
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"" and (depth or not items[-1].strip()):
            quote = character
        elif character == "," and not depth:
            items.append("")
            continue
        else:
            depth = max(0, depth + (character == "[") - (character == "]"))
        items[-1] += character
    return [item.strip() for item in items]
