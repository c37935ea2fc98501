"""A digest of what a model or a function means, whatever process or file it is in.

It follows the specification, the bytecode of Python functions, and the values and functions that
those read. It leaves out files, lines, comments and docstrings.
"""

import ast
import dis
import functools
import hashlib
import importlib.util
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count, pairwise
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import attrs
import networkx as nx
import numpy as np
import sympy

from habm.experiments.origins import HABM, is_users_file, is_users_module
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.declarations import Declaration, label
from habm.formalism.entity import Entity, Kind, specify
from habm.lowering.nodes import large_graphs

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_CHANGERS = {
    "append", "appendleft", "extend", "insert", "add", "update", "setdefault", "pop", "popleft",
    "remove", "discard", "clear",
}  # fmt: skip
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
_KEYS = ("LOAD_CONST", "LOAD_SMALL_INT", "LOAD_ATTR", "STORE_ATTR")
_ANY_KEY = object()
_ONLY_FOR_READERS = ("location", "doc", "loose", "statistics")  # fields on which no run depends


def fingerprint(thing: object) -> str:
    with large_graphs():
        return _Reader().digest(thing).hex()


class _Reader:
    def __init__(self) -> None:
        self.known: dict[int, tuple[object, bytes]] = {}  # holding a thing keeps its id its own
        self.serials = count()
        self.packages: set[str] = set()  # installed ones that hold a model's actions

    def digest(self, thing: Any) -> bytes:
        if type(thing) in _PLAIN:
            return _hash(repr(thing).encode())
        if id(thing) not in self.known:
            self.known[id(thing)] = thing, b"being read"
            digests = [self.digest(part) for part in self.parts(thing)]
            self.known[id(thing)] = thing, _hash(b"".join(digests))
        return self.known[id(thing)][1]

    def parts(self, thing: Any) -> list[Any]:
        kind = type(thing).__name__
        if isinstance(thing, terms.Noise):  # each is a source of its own, wherever it was written
            return [kind, next(self.serials)]
        if isinstance(thing, terms.Leaf):
            return [kind, thing.value]
        if isinstance(thing, sympy.Number):
            return [thing.is_Integer, float(thing)]
        if isinstance(thing, sympy.Basic):
            return [kind, *thing.args] if thing.args else [str(thing)]
        if isinstance(thing, spec.Element | spec.Event | spec.Send | spec.Operation):
            return [kind, *self.element(thing)]
        if isinstance(thing, Entity):
            return [type(thing), specify(thing).values]
        if isinstance(thing, Declaration):
            return [kind, label(thing)]
        if isinstance(thing, type):
            return self.of_class(thing)
        if isinstance(thing, FunctionType):
            return self.function(thing)
        if isinstance(thing, CodeType):
            return _instructions(thing)
        return [kind, *self.data(thing)]

    def element(self, element: Any) -> Iterator[Any]:
        """A field at its default is left out, so that habm can gain fields."""
        if isinstance(element, spec.Event):  # edges compete only for the very same event
            yield next(self.serials)
        if action := getattr(element, "action", None):
            self.packages.add(str(getattr(action, "__module__", "")).partition(".")[0])
        for field in attrs.fields(type(element)):
            value = getattr(element, field.name)
            if field.name not in _ONLY_FOR_READERS and not _is_default(field.default, value):
                yield field.name, value

    def of_class(self, kind: type) -> list[Any]:
        parts: list[Any] = [kind._specification] if isinstance(kind, Kind) else []
        if not self.is_followed(kind.__module__):
            return [*parts, kind.__module__.partition(".")[0], kind.__qualname__]
        for name, value in vars(kind).items():
            is_special = name.startswith("__") and not isinstance(value, FunctionType)
            is_habms = isinstance(kind, Kind) and name in ("_declarations", "_names")
            if not (is_special or is_habms or isinstance(value, Declaration)):
                parts += [name, value]
        return [kind.__name__, *parts, *kind.__bases__]

    def is_followed(self, module: str | None) -> bool:
        package = str(module).partition(".")[0]
        return is_users_module(module) or (package in self.packages and package != "habm")

    def function(self, function: FunctionType) -> list[Any]:
        code, variables = function.__code__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                variables[name] = cell.cell_contents
        defaults = [function.__defaults__, function.__kwdefaults__]
        home = function.__globals__.get("__name__")
        if not is_users_file(code.co_filename) and not self.is_followed(home):
            closed = [variables, *defaults] if code.co_filename.startswith(HABM) else []
            wrapped = vars(function).get("__wrapped__")
            return [str(home).partition(".")[0], function.__qualname__, wrapped, *closed]
        usage = _Usage(code)
        parts: list[Any] = [code, *defaults, *map(_source_of, sorted(usage.imported))]
        for name in sorted(usage.read - {"__file__", "__name__"}):
            value = variables[name] if name in variables else function.__globals__.get(name)
            parts += [name, self.used(usage.steady(name, value), usage.names, ())]
        return parts

    def used(self, value: Any, attributes: set[str], outer: tuple[ModuleType, ...]) -> Any:
        """Of the user's own module, just what the code may reach."""
        if not isinstance(value, ModuleType) or value in outer:
            return value
        if not self.is_followed(value.__name__):
            return value
        names = sorted(attributes & vars(value).keys() - {"__file__", "__name__"})
        return {name: self.used(vars(value)[name], attributes, (*outer, value)) for name in names}

    def data(self, thing: Any) -> list[Any]:
        if isinstance(thing, ModuleType):
            return [thing.__name__]
        if isinstance(thing, np.ndarray | np.generic):
            values = thing.tolist() if thing.dtype.hasobject else thing.tobytes()
            return [thing.dtype.str, thing.shape, values]
        if isinstance(thing, list | tuple):
            return list(thing)
        if isinstance(thing, set | frozenset):
            return sorted(self.digest(item) for item in thing)
        if isinstance(thing, Mapping):
            return list(thing.items())
        if isinstance(thing, nx.Graph):  # it keeps views of itself once they have been asked for
            return [list(thing.nodes(data=True)), list(thing.edges(data=True)), thing.graph]
        if type(thing).__module__.startswith("pandas") and hasattr(thing, "to_numpy"):
            return [thing.to_numpy(), *getattr(thing, "axes", ())]
        if isinstance(thing, property):
            return [thing.fget]
        if isinstance(thing, functools.cached_property):
            return [thing.func]
        if hasattr(thing, "__wrapped__"):  # a cached, static or class method
            return [thing.__wrapped__]
        try:
            reduced = thing.__reduce_ex__(4)
        except Exception:  # a file or a lock, which says nothing about the model
            return []
        if isinstance(reduced, str):
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _is_default(default: Any, value: Any) -> bool:
    default = default.factory() if hasattr(default, "factory") else default
    is_empty = isinstance(default, tuple | dict) and not default
    return value is default or (is_empty and value == default)


def _hash(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


def _instructions(code: CodeType) -> list[Any]:
    steps = [
        # Python 3.11 does not look up the names of keyword arguments for us.
        (step.opname, code.co_consts[step.arg or 0] if step.opname == "KW_NAMES" else step.argval)
        for step in dis.get_instructions(code)
    ]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [arguments, code.co_exceptiontable, *steps]


def _source_of(module: str) -> str | None:
    """Of a module of the user's that a function imports, and that may not be loaded yet."""
    with suppress(ImportError, ValueError, OSError, SyntaxError):
        found = importlib.util.find_spec(module) if module and module != "__main__" else None
        if found and found.origin and found.origin.endswith(".py") and is_users_file(found.origin):
            return ast.dump(ast.parse(Path(found.origin).read_bytes()))
    return None


class _Usage:
    """What a function's code, with that of the functions within it, does with outer variables."""

    def __init__(self, code: CodeType) -> None:
        self.read: set[str] = set()
        self.names: set[str] = set()  # also those of attributes
        self.imported: set[str] = set()
        self.rebound: set[str] = set()
        self.grown: set[str] = set()  # those on which it calls a method such as append
        self.written: dict[str, set[Any]] = {}  # the keys or attributes that it assigns to
        self._scan(code, set())

    def _scan(self, code: CodeType, local: set[str]) -> None:
        local = local | set(code.co_cellvars)
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        targets = {_start(step) for step in steps if step.opname in ("STORE_SUBSCR", "STORE_ATTR")}
        self.names |= set(code.co_names)
        self.read |= set(code.co_freevars) - local
        for step, after in pairwise(steps):
            if step.opname == "IMPORT_NAME":
                self.imported.add(step.argval)
            elif step.opname.endswith("_DEREF") and step.argval in local:
                continue
            elif step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
                self.rebound.add(step.argval)
            elif step.opname in _LOADS:
                self.read.add(step.argval)
                if _start(step) and _start(step) in targets:
                    key = after.argval if after.opname in _KEYS else _ANY_KEY
                    self.written.setdefault(step.argval, set()).add(key)
                elif after.opname in ("LOAD_ATTR", "LOAD_METHOD") and after.argval in _CHANGERS:
                    self.grown.add(step.argval)
        for inner in code.co_consts:
            if isinstance(inner, CodeType):
                self._scan(inner, local)

    def steady(self, name: str, value: Any) -> Any:
        """Less what the code itself changes: a cache or a count of calls is no part of a model."""
        keys = self.written.get(name, set())
        is_container = isinstance(value, list | dict | set | deque)
        if name in self.rebound or (is_container and (name in self.grown or _ANY_KEY in keys)):
            return None
        if keys and isinstance(value, list):
            return {k: item for k, item in enumerate(value) if k not in keys}
        if keys and isinstance(value, dict):
            return {key: item for key, item in value.items() if key not in keys}
        if keys and hasattr(value, "__dict__") and not isinstance(value, type | ModuleType):
            return [type(value), {k: item for k, item in vars(value).items() if k not in keys}]
        return value


def _start(step: dis.Instruction) -> tuple[int | None, int] | None:
    """In ``table[key] = x``, loading the table and storing in it begin at the same column."""
    place = step.positions
    return (place.lineno, place.col_offset) if place and place.col_offset is not None else None
