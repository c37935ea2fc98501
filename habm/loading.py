"""`load`: finds a model in a Python file, or imports one."""

import codecs
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import cast

from habm.files import AnyPath, require_file, suffix_of
from habm.formalism.entity import Entity, Kind, Model, Network
from habm.formalism.errors import Location, ModelError, listing, suggestion
from habm.formalism.specification import Specification

IMPORTED_FORMATS = ("xmile", "stmx", "itmx", "xml", "mdl")
_UNREADABLE = {  # binary formats, each with the one to save the model in
    **dict.fromkeys(("vmf", "vmfx", "vpm", "vpmx"), "mdl"),
    **dict.fromkeys(("stm", "itm"), "stmx"),
}

_siblings: dict[str, Path] = {}  # the modules that model files imported, and from which folder


def load(source: str | os.PathLike[str], *, encoding: str | None = None) -> Model:
    """The model in a Python, XMILE (.xmile, .stmx, .itmx) or Vensim (.mdl) file.

    A Python file is executed, and ``"FILE:NAME"`` gives the model called NAME. Without a name it
    gives the file's ``model``, or else the one model defined there that is not part of another.
    The file may import its neighbours, and does not run as ``__main__``.

    The other files are only read. ``encoding`` is for one in a code page that cannot be told.
    """
    path, name = locate(source)
    if is_imported(path):
        return import_model(path, name, encoding)
    if encoding is not None:
        raise ValueError(f"encoding= is not for a Python file. State it in {path}: # coding: ...")
    return choose(execute(path), path, name)


def is_imported(path: Path) -> bool:
    return suffix_of(path) in (*IMPORTED_FORMATS, *_UNREADABLE)


def import_model(path: Path, name: str | None = None, encoding: str | None = None) -> type[Entity]:
    from habm.importers.models import read_model

    if remedy := _UNREADABLE.get(suffix_of(path)):
        raise ModelError(
            f"This format is not published. Save the model as .{remedy}.", Location(str(path), 1)
        )
    if name is not None:
        raise LookupError(f"{path} holds one model. Take ':{name}' away.")
    return read_model(path, encoding)


def split(source: str) -> tuple[str, str | None]:
    """Only a colon before an identifier starts a name, so ``C:\\tank.py`` stays whole."""
    file, _, name = source.rpartition(":")
    return (file, name) if file and name.isidentifier() else (source, None)


def locate(source: AnyPath) -> tuple[Path, str | None]:
    """The file, which exists, and the name of the model if one is given."""
    file, name = (source, None) if os.path.isfile(source) else split(os.fspath(source))
    require_file(file, ("py", *IMPORTED_FORMATS))
    return Path(file), name


def execute(path: Path) -> ModuleType:
    # The prefix keeps a file called queue.py from taking the standard module's place.
    module = ModuleType(f"_loaded_{path.stem.replace('.', '_')}")
    module.__file__ = str(path.resolve())
    source = path.read_bytes()
    is_utf16 = source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell saves
    code = compile(source.decode("utf-16") if is_utf16 else source, str(path), "exec")
    sys.modules[module.__name__] = module  # where dataclasses and pickle look for it
    with _importing_from(path.resolve().parent):
        exec(code, vars(module))
    return module


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """The folder comes first while its file runs, and then last, for imports inside actions."""
    for name in [name for name, home in _siblings.items() if home != folder]:
        del _siblings[name]
        sys.modules.pop(name, None)  # this folder may have its own module of that name
    known, was_on_path = set(sys.modules), str(folder) in sys.path
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        if not was_on_path:
            sys.path.append(str(folder))
        for name in sys.modules.keys() - known:
            top = name.partition(".")[0]
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            is_sibling = file == folder / f"{top}.py" or file.is_relative_to(folder / top)
            if is_sibling and top not in known:
                _siblings[name] = folder


def choose(module: ModuleType, path: Path, name: str | None) -> Model:
    models: dict[str, Model] = {
        key: cast(Model, value)
        for key, value in vars(module).items()
        if isinstance(value, Kind | Entity) and value is not Entity and value is not Network
    }
    if name is None and "model" not in vars(module):
        return _outermost(models, path)
    name = name or "model"
    if name in models:
        return models[name]
    if name in vars(module):
        raise TypeError(
            f"'{name}' in {path} is not a model. It must be a subclass of Entity or Network, or a "
            "configured copy of one."
        )
    raise LookupError(f"{path} has no model '{name}'. {suggestion(name, models)}")


def _outermost(models: dict[str, Model], path: Path) -> Model:
    if not models:
        raise LookupError(f"{path} defines no model. Write a subclass of Entity or Network in it.")
    # A file with none of its own may have had one made by a function elsewhere.
    own = {name: m for name, m in models.items() if _file_of(m) == str(path)} or models
    parts = {
        component.kind
        for model in own.values()
        for _, component in _kind_of(model)._specification.descendants()
    }
    outermost = {name: m for name, m in own.items() if not _is_among(_kind_of(m), parts)} or own
    if len({id(model) for model in outermost.values()}) > 1:
        raise LookupError(
            f"{path} has several models: {listing(outermost, most=50)}. Name one, as in "
            f"{path}:{list(outermost)[-1]}, or write 'model = ...' in the file."
        )
    return next(iter(outermost.values()))


def _kind_of(model: Model) -> type[Entity]:
    return type(model) if isinstance(model, Entity) else model


def _file_of(model: Model) -> str:
    return (model._specification.location if isinstance(model, Kind) else model._location).file


def _is_among(kind: type[Entity], parts: set[Specification]) -> bool:
    """The base class of a part counts as a part too."""
    heirs = kind.__subclasses__()
    return kind._specification in parts or any(_is_among(heir, parts) for heir in heirs)
