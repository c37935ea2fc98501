"""The facts about a model that several parts of its report need, gathered once."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from attrs import frozen

from habm.diagrams.subjects import subjects
from habm.feedback import loops
from habm.formalism import specification as spec
from habm.formalism.clocks import Clock, inner_clock, root_clock
from habm.formalism.entity import Entity, Model, specify
from habm.formalism.structure import Population
from habm.formalism.terms import Path, Term
from habm.linking import links
from habm.linking.modules import Module, Modules
from habm.phrasing.notation import PLAIN
from habm.phrasing.phrases import Phrases
from habm.reporting import annotations
from habm.reporting.contents import contents_of, is_inner_place
from habm.simulation.run import Run

MOST_COMPONENTS = 1000

PHRASES = Phrases(PLAIN)


@frozen
class PlacedKind:
    """A kind of entity, and the places at which the model has it."""

    title: str
    anchor: str
    specification: spec.Specification  # the root's has its configured values
    places: list[Path]


@frozen
class Group:
    """Modules that are alike: of one kind and method, and with the same said of them."""

    modules: list[Module]
    elements: list[spec.Element]
    said: annotations.Module


class Survey:
    def __init__(self, model: Model) -> None:
        self.model, self.root = model, specify(model)
        self.name = self.root.kind.name
        if (size := self.root.kind.extent[1]) > MOST_COMPONENTS:
            raise ValueError(
                f"{self.name} has {size:,} components, and a report takes {MOST_COMPONENTS:,}. "
                "Report on its parts one at a time, or make a Population of those that are alike."
            )
        self.modules = Modules(self.root)
        self.contents = contents_of(self.modules) or {self.modules.main(()): []}
        self.links, self.loops = links(model), loops(model)
        self.linking = {name for row in self.links for name in row.elements}  # make the links
        self.places = [p for p in self.modules.kinds if not is_inner_place(self.modules, p)]
        self.subjects = subjects(model)
        self.abouts = {place: annotations.about(self._class_at(place)) for place in self.places}
        self.about = self.abouts[()]

    def _class_at(self, place: Path) -> type[Entity]:
        part: Any = self.model
        for name in place:
            part = part._declarations[name]
            part = part._member if isinstance(part, Population) else part
        return part if isinstance(part, type) else type(part)

    @cached_property
    def kinds(self) -> list[PlacedKind]:
        places = defaultdict(list)
        for place in self.places[1:]:
            places[self.modules.kinds[place]].append(place)
        places[self.subjects[0].kind] = [()]
        shown = [subject for subject in self.subjects if places[subject.kind]]
        return [
            PlacedKind(s.title, f"entity-{n}", s.kind, places[s.kind])
            for n, s in enumerate(shown, 1)
        ]

    @cached_property
    def kind_at(self) -> dict[Path, PlacedKind]:
        return {place: kind for kind in self.kinds for place in kind.places}

    def name_of(self, place: Path) -> str:
        return ".".join(place) or self.name

    def elements(self) -> Iterator[tuple[str, spec.Element]]:
        """Each kind's public elements, named as at its first place."""
        for kind in self.kinds:
            for name, element in kind.specification.elements.items():
                if not spec.is_private(name):
                    yield ".".join((*kind.places[0], name)), element

    @property
    def actions(self) -> list[str]:
        """The edges that run Python code."""
        return [name for name, element in self.elements() if getattr(element, "action", None)]

    def outermost(self, path: Path) -> str:
        """An element's dotted name, or that of the block which it is a part of."""
        for depth, name in enumerate(path):
            if block := self.modules.kinds[path[:depth]].block_of(name):
                return ".".join((*path[:depth], block.name))
        return ".".join(path)

    @cached_property
    def clocks(self) -> dict[Path, Clock]:
        found: dict[Path, Clock] = {(): root_clock(self.root.kind)}
        for place, component in self.root.kind.descendants():
            found[place] = inner_clock(found[place[:-1]], component)
        return found

    def span(self, run: Run | None = None) -> str:
        """Of a run, or else as the model states it. Empty if it states no horizon."""
        kind, unit = self.root.kind, self.clocks[()].unit
        start, end = (run.start, run.end) if run else (kind.start or 0, kind.until)
        in_unit = f" ({unit})" if unit else ""
        return "" if end is None else f"From time {start:.12g} to {end:.12g}{in_unit}."

    def said_of(self, module: Module) -> annotations.Module:
        """By the outermost class that speaks of it. A network is an agent only as a member."""
        for depth in range(len(module.place) + 1):
            about = self.abouts.get(module.place[:depth])
            for method in module.method, *["executive"] * (module.method == "ABM"):
                key: Any = module.place[depth:], method
                if about and key in about.modules:
                    return about.modules[key]
        return annotations.Module()

    @cached_property
    def groups(self) -> list[Group]:
        groups: dict[object, Group] = {}
        for module, elements in self.contents.items():
            said = self.said_of(module)
            key = self.modules.kinds[module.place], module.method, said
            groups.setdefault(key, Group([], elements, said)).modules.append(module)
        return list(groups.values())

    @cached_property
    def titles(self) -> dict[str, str]:
        """From a module's name in the table of links to the one that the report uses."""
        found = {}
        for group in self.groups:
            for module in group.modules:
                name, title = self.modules.title(module), group.said.title
                if title and group.modules[1:]:
                    found[name] = f"{title}: {name}"
                else:
                    found[name] = f"{title} ({module.method})" if title else name
        return found

    def title(self, module: Module) -> str:
        return self.titles[self.modules.title(module)]

    @cached_property
    def interfaces(self) -> dict[frozenset[str], str]:
        """What is said of each pair of modules, by their titles. An outer class prevails."""
        found = {}
        for place, about in sorted(self.abouts.items(), key=lambda item: -len(item[0])):
            for pair, text in about.interfaces.items():
                ends = [Module((*place, *end.place), end.method) for end in pair]
                if self.modules.is_member(place):  # there, an executive is an agent
                    ends = [Module(place, "ABM") if e == (place, "executive") else e for e in ends]
                if all(end in self.contents for end in ends):
                    found[frozenset(map(self.title, ends))] = text
        return found

    def given(self, path: Path) -> tuple[int, Term] | None:
        """The value that a network gives a variable, and that network's depth."""
        kind = self.subjects[0].kind
        for depth, name in enumerate(path[:-1]):
            component = kind.components[name]
            if path[depth + 1 :] in component.values:
                return depth, component.values[path[depth + 1 :]]
            kind = component.kind
        return None

    def value(self, path: Path, variable: spec.Variable) -> Term:
        given = self.given(path)
        return given[1] if given else variable.value

    def source(self, path: Path) -> str:
        """One that was stated for a value does not vouch for another that has taken its place."""
        given = self.given(path)
        set_at = -1 if path in self.root.values else given[0] if given else len(path)
        for depth in range(len(path)):
            if text := self.abouts[path[:depth]].sources.get(".".join(path[depth:])):
                return text if depth <= set_at else f"Changed. The usual value is from: {text}"
        return ""

    def without_folders(self, text: str) -> str:
        """Messages begin with a file's path, which is another on each machine."""
        for folder in self._folders:
            text = text.replace(folder, "")
        return text

    @cached_property
    def _folders(self) -> list[str]:
        kinds = self.modules.kinds.values()
        files = {e.location.file for kind in kinds for e in (kind, *kind.elements.values())}
        folders = {re.sub(r"[^/\\]*$", "", file) for file in files}
        return sorted((f for f in folders if len(f) > 1), key=lambda f: (-len(f), f))
