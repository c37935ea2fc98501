"""Which modes and edges the tests take."""

import json
import os
import sys
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple, Self

import numpy as np

from habm.files import replacing, require_file
from habm.formalism import specification as spec
from habm.formalism.altering import Kind
from habm.formalism.entity import Model, specify
from habm.simulation.final import Final
from habm.simulation.simulation import OBSERVERS, Simulation
from habm.testing.deriving import is_hidden

FORMAT_VERSION = 1
_EXPLORERS = ("habm.verification", "habm.testing.strategies")  # their runs are no test's


class Key(NamedTuple):
    """A mode or an edge is known by its line, so a subclass shares those that it inherits."""

    file: str
    line: int
    name: str


class Item(NamedTuple):
    what: str  # "mode" or "edge"
    kind: str
    distance: int  # from the line of that kind's class; the nearest is the one that declares it


class Coverage:
    """Notes the modes and edges that runs take, inside ``with Coverage() as coverage:``."""

    def __init__(self) -> None:
        self._items: dict[Key, Item] = {}
        self._taken: set[Key] = set()

    def __enter__(self) -> Self:
        OBSERVERS.append(self._observe)
        return self

    def __exit__(self, *_: object) -> None:
        OBSERVERS.remove(self._observe)

    def _include(self, model: Model) -> None:
        """Count a model's modes and edges, even if it is never run."""
        self._include_kind(specify(model).kind)

    def untaken(self, model: Model) -> list[str]:
        """The dotted names of the modes and edges that no run took, for `habm.draw`."""
        return [
            ".".join((*path, element.name))
            for path, kind in _counted(specify(model).kind).items()
            for element in _elements(kind)
            if _key(element) not in self._taken
        ]

    def report(self) -> str:
        """A line for each mode and edge that no run took, and the totals."""
        lines = [
            f"{_relative(key.file, os.curdir)}:{key.line}: {item.what} {item.kind}.{key.name}"
            for key, item in sorted(self._items.items())
            if key not in self._taken
        ]
        totals = []
        for what in "mode", "edge":
            keys = {key for key, item in self._items.items() if item.what == what}
            totals.append(f"{len(keys & self._taken)} of {len(keys)} {what}s")
        return "\n".join([*["Not taken:"] * bool(lines), *lines, f"Taken: {', '.join(totals)}"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, with files named from the folder that it is in."""
        text = json.dumps(self._to_data(Path(path).absolute().parent), indent=1)
        with replacing(path) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` or ``--habm-cov-report`` wrote."""
        require_file(path, ["json"])
        coverage = cls()
        try:
            coverage._add_data(json.loads(Path(path).read_bytes()), Path(path).absolute().parent)
        except (ValueError, LookupError, TypeError, RecursionError):
            raise ValueError(
                f"{path} is not a coverage report of format {FORMAT_VERSION}. Write one with "
                "pytest --habm-cov-report=FILE."
            ) from None
        return coverage

    def _to_data(self, folder: Path) -> dict[str, Any]:
        elements = [
            key._replace(file=_relative(key.file, folder))._asdict()
            | item._asdict()
            | {"taken": key in self._taken}
            for key, item in sorted(self._items.items())
        ]
        return {"format_version": FORMAT_VERSION, "elements": elements}

    def _add_data(self, data: Any, folder: Path) -> None:
        """Join in what another process noted."""
        if data["format_version"] != FORMAT_VERSION:
            raise ValueError(f"This coverage has the format {data['format_version']!r}.")
        for element in data["elements"]:
            key = Key(os.path.realpath(folder / element["file"]), element["line"], element["name"])
            self._add(key, Item(*(element[name] for name in Item._fields)))
            if element["taken"]:
                self._taken.add(key)

    def _add(self, key: Key, item: Item) -> None:
        self._items[key] = min(self._items.get(key, item), item, key=lambda i: (i.distance, i.kind))

    def _include_kind(self, root: Kind) -> None:
        for kind in dict.fromkeys(_counted(root).values()):
            for element in _elements(kind):
                own, there = kind.location, element.location
                is_below = own.file == there.file and own.line <= there.line
                what = "mode" if isinstance(element, spec.Mode) else "edge"
                distance = there.line - own.line if is_below else 10**9
                self._add(_key(element), Item(what, kind.name, distance))

    def _observe(self, simulation: Simulation) -> None:
        """A mode was taken if an edge left it or entered it, or if an entity is in it now."""
        if is_exploring():
            return
        host = simulation._host
        self._include_kind(getattr(simulation, "original", host.lowered.layout.root.kind))
        counts, taken = host.kernel.edge_counts(), list[spec.Element]()
        for (role, edge), record in host.edges:
            if isinstance(edge, spec.Edge) and counts[record.number][0]:
                ends = [edge.source, *edge.targets]
                if len(edge.targets) > 1:  # the log says which of them chance chose
                    codes, most = (
                        simulation._recorder.log.read()[:, 1],
                        host.lowered.program.most_modes,
                    )
                    chosen = np.unique(codes[codes // most**2 == record.number] % most)
                    ends[1:] = [list(role.modes)[int(number)] for number in chosen]
                taken += [edge, *(role.kind.modes[end] for end in ends if end)]
        self._taken.update(map(_key, taken))
        state = Final(host, simulation._offset)
        for role in host.lowered.layout.roles:
            waiting = any(
                m.declared and _key(m) not in self._taken for m in role.kind.modes.values()
            )
            if waiting and role.name_of("mode") in state.keys() and (role.parent or not role.path):
                for name in set(np.atleast_1d(state[role.name_of("mode")]).tolist()):
                    self._taken.add(_key(role.kind.modes[name]))


def _counted(root: Kind) -> dict[tuple[str, ...], Kind]:
    """A block's edges count, since they are the model's ways. The kinds within it do not."""
    return {
        path: kind for path, kind in root.kinds_by_place().items() if not root.is_in_block(path)
    }


def _elements(kind: Kind) -> list[spec.Element]:
    chosen = [e for e in kind.elements.values() if isinstance(e, spec.Mode | spec.Edge)]
    return [
        element
        for element in chosen
        if not (is_hidden(element.name) or spec.is_private(element.name))
    ]


def _key(element: spec.Element) -> Key:
    return Key(os.path.realpath(element.location.file), element.location.line, element.name)


def _relative(file: str, folder: str | Path) -> str:
    try:
        return Path(os.path.relpath(file, os.path.realpath(folder))).as_posix()
    except ValueError:  # on another drive
        return file


def is_exploring() -> bool:
    frame: FrameType | None = sys._getframe()
    while frame and not frame.f_globals.get("__name__", "").startswith(_EXPLORERS):
        frame = frame.f_back
    return frame is not None
