"""Mistakes in a model, and the line of the user's file at which each was made."""

import difflib
import functools
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from types import FrameType
from typing import ParamSpec, TypeVar

import attr
from attrs import frozen

P = ParamSpec("P")
R = TypeVar("R")

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_NOT_THE_USERS = (_PACKAGE, "<attrs", os.path.dirname(attr.__file__) + os.sep)


@frozen
class Location:
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


def here() -> Location:
    """The innermost line being executed that is the user's."""
    frame: FrameType = sys._getframe(1)
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_NOT_THE_USERS)
        or str(frame.f_globals.get("__name__")).partition(".")[0] in ("numpy", "contextlib")
    ):
        frame = frame.f_back
    return Location(frame.f_code.co_filename, frame.f_lineno)


def warn(problem: str, location: Location | None = None) -> None:
    """At a line of the user's, as a `ModelError` is."""
    location = location or here()
    warnings.warn_explicit(problem, UserWarning, location.file, location.line)


class ModelError(Exception):
    """A mistake in a model. The message begins with the user's ``file:line``."""

    def __init__(self, problem: str, location: Location | None = None) -> None:
        self.problem = problem
        self.location = location or here()
        super().__init__(problem, self.location)

    def __str__(self) -> str:
        return f"{self.location}: {self.problem}"


class UnknownName(ModelError, AttributeError):
    """A misspelt attribute. Being an AttributeError too keeps ``hasattr`` working."""


class Uncountable(ModelError, TypeError):
    """``len`` or a loop over what is no sequence. Being a TypeError too lets libraries try it."""


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of ``choices``, or else lists them."""
    known = list(choices)
    if nearest := difflib.get_close_matches(name, known, n=1):
        return f"Did you mean '{nearest[0]}'?"
    if not known:
        return "There is none to choose from."
    return f"Choose from {listing(known)}."


def suggesting(function: Callable[P, R]) -> Callable[P, R]:
    """Makes a misspelt option a `ModelError` that offers the nearest."""
    parameters = inspect.signature(function).parameters.values()
    options = [p.name for p in parameters if p.kind is not p.VAR_POSITIONAL and p.name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        for name in (name for name in keywords if name not in options):
            advice = suggestion(name, options)
            raise ModelError(f"{function.__name__}() has no option '{name}'. {advice}")
        return function(*arguments, **keywords)

    return checked


def with_article(noun: str) -> str:
    return f"{'an' if noun[:1].lower() in 'aeiou' else 'a'} {noun}"


def listing(names: Iterable[str], most: int = 12) -> str:
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
