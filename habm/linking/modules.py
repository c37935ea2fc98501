"""Divides a model into modules, each of one method, and finds what an expression reads of them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

from habm import library
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Path, Term

Method = Literal["SD", "ABM", "DES", "executive"]
Aspect = Literal["stock", "state", "aggregate", "topology", "message", "input"]

_PROCESS_BLOCKS = {
    name for name in library.__all__ if ".process." in getattr(library, name).__module__
}


class Module(NamedTuple):
    place: Path  # of its entity, from the root
    method: Method


class Reading(NamedTuple):
    """Something that changes during a run, as an expression reads it."""

    module: Module | None  # None if that is not known
    aspect: Aspect
    path: Path
    within: Aspect | None = None  # "aggregate" or "topology", if it is read as part of one
    alias: Path = ()  # the named expression of its own entity through which it is read


class Modules:
    def __init__(self, root: spec.Component) -> None:
        self.root = root
        self.kinds = root.kind.kinds_by_place()
        self.feeds: dict[Path, list[tuple[Path, spec.SignalMap]]] = defaultdict(list)
        for place, kind in self.kinds.items():
            for coupling in kind.signal_maps.values():
                self.feeds[*place, *coupling.target].append((place, coupling))

    def title(self, module: Module) -> str:
        return f"{'.'.join(module.place) or self.root.kind.name} ({module.method})"

    def visible(self, path: Path) -> Path:
        """Cut off at a block's private part."""
        for depth, name in enumerate(path):
            if spec.is_private(name):
                return (*path[:depth], name.partition("._")[0])
        return path

    def is_member(self, place: Path) -> bool:
        return bool(place) and self.root.kind.population_of(place) == place

    def is_agent(self, place: Path) -> bool:
        """Whether it has a life apart from any stocks: as a member, or by its modes.

        Stocks in a component of a member are a module as a whole, with their modes.
        """
        kind = self.kinds[place]
        if self.root.kind.population_of(place):
            return self.is_member(place)
        return len(kind.modes) > 1 and not kind.is_network

    def main(self, place: Path) -> Module:
        """The module of an entity's discrete state."""
        kind = self.kinds[place]
        if self.is_agent(place):
            return Module(place, "ABM")
        if any(not self._is_process(kind, stock.name) for stock in kind.variables_of("stock")):
            return Module(place, "SD")
        return Module(place, "executive" if kind.is_network else "ABM")

    def of(self, path: Path) -> Module:
        """The module that an element belongs to."""
        for depth, name in enumerate(path):
            place, kind = path[:depth], self.kinds[path[:depth]]
            if self._is_process(kind, name):
                return Module(place, "DES")
            if spec.is_private(name) and name in kind.components:
                return self.main(place)
        element, block = kind.elements.get(name), kind.block_of(name)
        if isinstance(element, spec.Component):
            return self.main(path)
        if isinstance(element, spec.Links):
            return self.main((*place, element.population))
        is_stock = isinstance(element, spec.Variable) and element.kind == "stock"
        if is_stock or isinstance(element, spec.Flow) or _only_moves_stocks(kind, element):
            # A body's coordinates and an activity's clock are the agent's own business.
            if not (block and self.is_agent(place) and block.kind in ("Body", "Activity")):
                return Module(place, "SD")
        return self.main(place)

    def _is_process(self, kind: spec.Specification, name: str) -> bool:
        block = kind.block_of(name)
        return block is not None and block.kind in _PROCESS_BLOCKS

    def readings(self, place: Path, *read: Term) -> list[Reading]:
        """Named expressions are seen through."""
        found: dict[Reading, None] = {}
        seen: set[tuple[Path, Aspect | None]] = set()
        pending: list[tuple[Path, Term, Aspect | None, Path]] = [(place, t, None, ()) for t in read]
        for at, term, within, alias in pending:
            for part in terms.walk(term, skip=terms.Aggregate):
                if isinstance(part, terms.Aggregate):
                    _, members, value, where, via = part.args
                    over: Aspect = "aggregate" if via == terms.ABSENT else "topology"
                    path = (*at, *(members if via == terms.ABSENT else via).value)
                    found[Reading(self.of(path), over, path, within)] = None
                    pending += [(at, inner, within or over, ()) for inner in (value, where)]
                elif isinstance(part, terms.GraphMeasure):
                    path = (*at, *part.args[0].value)
                    found[Reading(self.of(path), "topology", path, within)] = None
                for path in self._paths(at, part):
                    if (path, within) not in seen:
                        seen.add((path, within))
                        reading, further = self._follow(path)
                        known = alias if alias and alias[:-1] == path[:-1] else ()
                        pending += [(there, t, within, known or path) for there, t in further]
                        if reading:
                            found[reading._replace(within=within, alias=known)] = None
        return list(found)

    def reads_time(self, place: Path, term: Term) -> bool:
        """Whether it may change with nothing but time."""
        seen: set[Path] = set()
        pending = [(place, term)]
        for at, inner in pending:
            for part in terms.walk(inner):
                if part == terms.NOW or isinstance(part, terms.Delayed | terms.Noise):
                    return True
                for path in set(self._paths(at, part)) - seen:
                    seen.add(path)
                    pending += self._follow(path)[1]
        return False

    def _paths(self, place: Path, part: Term) -> Iterator[Path]:
        if isinstance(part, terms.Name):
            yield (*place, *part.value)
        elif isinstance(part, terms.Peek):
            ref, name = part.args[0], part.args[1].value
            holders = [at for at, kind in self.kinds.items() if name in kind.elements]
            if isinstance(ref, terms.Aggregate | terms.Numbered):
                holders = [(*place, *ref.args[isinstance(ref, terms.Aggregate)].value)]
            elif isinstance(ref, terms.Field) and ref.value[-1] == "sender" and ref.value[:-2]:
                holders = [(*place, *ref.value[:-2])]
            elif isinstance(ref, terms.Peek):
                holders = [at for at in holders if at[-1:] == (ref.args[1].value,)] or holders
            # A ref seldom holds the entity that has it, or the root.
            holders = [at for at in holders if at and at != place] or holders
            if len(holders) == 1:
                yield (*holders[0], name)
            elif not spec.is_private(name) and any(
                self._follow((*at, name)) != (None, []) for at in holders
            ):
                yield ("?", name)

    def _follow(self, path: Path) -> tuple[Reading | None, list[tuple[Path, Term]]]:
        place = path[:-1]
        if place not in self.kinds:
            return Reading(None, "state", path[1:]), []
        element = self.kinds[place].elements.get(path[-1])
        if isinstance(element, spec.Variable):
            if element.kind in ("param", "draw"):
                return None, []
            if element.kind in ("aux", "output"):
                return None, [(place, element.value)]
            if element.kind == "input":
                return Reading(self.main(place), "input", path), []
            return Reading(self.of(path), "stock" if element.kind == "stock" else "state", path), []
        if isinstance(element, spec.Flow):
            return Reading(self.of(path), "stock", path), []
        return (
            Reading(self.of(path), "state", path) if isinstance(element, spec.Mode) else None
        ), []


def _only_moves_stocks(kind: spec.Specification, edge: spec.Element | None) -> bool:
    """Whether it is a flow that happens at set moments, and not something that an agent does."""
    return (
        isinstance(edge, spec.Edge)
        and bool(edge.reset)
        and all(kind.variables[name].kind == "stock" for name in edge.reset)
        and not (edge.source or edge.targets or edge.out or edge.action)
        and all(event.kind not in ("rate", "after") for event in edge.events)
    )
