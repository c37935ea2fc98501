"""What each thing is called in a written file."""

import keyword
import re
import unicodedata
from collections import defaultdict
from collections.abc import Container

from habm.formalism import specification as spec
from habm.formalism.bodies import TAKEN
from habm.formalism.entity import Kind
from habm.writing.lines import WIDTH

# The file needs these for itself.
_RESERVED = {*TAKEN, "habm", "self", "abs", "math", "networkx", "model"}


def identifier(text: str, taken: Container[str] = ()) -> str:
    """The text itself if it can name an element of a class, or else the nearest that can."""
    name = unicodedata.normalize("NFKC", text)  # as Python does to the names that it reads
    if not name.isidentifier() or name.startswith("__"):
        letters = "".join(each if f"x{each}".isidentifier() else " " for each in name)
        name = re.sub(r"[ _]+", "_", letters).strip("_")
        name = name if name.isidentifier() else f"x_{name}".rstrip("_")
    name += "_" * (keyword.iskeyword(name) or name in _RESERVED)
    unique, number = name, 1
    while unique in taken:
        number += 1
        unique = f"{name.rstrip('_')}_{number}"
    return unique


def is_part(kind: spec.Specification, name: str) -> bool:
    """Whether a block declares it."""
    return kind.block_of(name) is not None or name.partition("[")[0] in kind.blocks.keys() - {name}


class Names:
    """The classes of one file, their elements, and what it imports."""

    def __init__(self, kinds: list[Kind]) -> None:
        self.elements = {kind: _identifiers(kind) for kind in kinds}
        self.imports: defaultdict[str, set[str]] = defaultdict(set)
        self.hidden = {name for names in self.elements.values() for name in names.values()}
        self.kinds: dict[Kind, str] = {}
        for kind in kinds:
            self.kinds[kind] = identifier(kind.__name__, self.hidden)
            self.hidden.add(self.kinds[kind])

    def element(self, kind: Kind, name: str) -> str:
        if is_part(kind._specification, name):
            block, _, part = name.partition(".")
            return f"{self.element(kind, block)}.{part}"
        return self.elements.get(kind, {}).get(name, name)

    def imported(self, name: str, module: str = "habm") -> str:
        """In full, if the model has taken the short name for something else."""
        if name in self.hidden or not module.startswith("habm"):
            self.imports[module].add("")
            return f"{module}.{name}"
        self.imports[module].add(name)
        return name

    def import_lines(self) -> list[str]:
        lines = [f"import {module}" for module, names in self.imports.items() if "" in names]
        lines.sort(key=lambda line: "habm" in line)
        for module, names in sorted(self.imports.items()):
            if listed := ", ".join(sorted(names - {""})):
                line = f"from {module} import "
                lines.append(line + (listed if len(line + listed) <= WIDTH else f"({listed})"))
        return lines


def _identifiers(kind: Kind) -> dict[str, str]:
    own = [name for name in kind._declarations if not is_part(kind._specification, name)]
    chosen = {name: name for name in own if identifier(name) == name}
    taken = {*chosen, *kind._specification.labelled}
    for name in own:
        if name not in chosen:
            chosen[name] = identifier(name, taken)
            while spec.is_private(name) and (chosen[name][0] != "_" or chosen[name] in taken):
                chosen[name] = f"_{chosen[name].lstrip('_')}_"
            taken.add(chosen[name])
    return chosen
