"""How much of a model is drawn: which components and blocks are open, and what is marked."""

from collections.abc import Collection, Iterable

from attrs import evolve, frozen

from habm.diagrams.subjects import Subject
from habm.formalism import specification as spec
from habm.formalism.errors import suggestion
from habm.formalism.terms import Path


@frozen
class Scope:
    """The part of a model that is drawn, and how many levels of components are opened in it."""

    part: Path = ()
    depth: int | None = None

    def holds(self, path: Path) -> bool:
        return path[: len(self.part)] == self.part

    def opens(self, place: Path) -> bool:
        is_near = self.depth is None or len(place) <= len(self.part) + self.depth
        return self.holds(place) and is_near

    def folded(self, place: Path) -> Path:
        """The closed component that a place lies in, or else the place itself."""
        return place if self.depth is None else place[: len(self.part) + self.depth + 1]


def unfolding(shown: list[Subject], unfold: bool | Collection[str], part: Path) -> list[Subject]:
    """Those to draw when these blocks, or all, are unfolded. Each is given by its dotted name."""
    root = shown[0].kind
    known = {
        ".".join((*path, name)): (kind, name)
        for path, kind in root.kinds_by_place().items()
        for name in kind.blocks
        if not kind.block_of(name)
    }
    names = (known if unfold else ()) if isinstance(unfold, bool) else unfold
    chosen: dict[spec.Specification, set[str]] = {}
    for name in [names] if isinstance(names, str) else names:
        if name not in known:
            advice = suggestion(str(name), known)
            raise ValueError(f"{root.name} has no block {name!r} to unfold. {advice}")
        chosen.setdefault(known[name][0], set()).add(known[name][1])
    shown = [evolve(s, unfolded=frozenset(chosen.get(s.kind, ()))) for s in shown]
    by_kind = {subject.kind: subject for subject in shown}
    drawn = {root, root.owner((*part, "")) or root}
    pending = [subject for subject in shown if subject.kind in drawn]
    for subject in pending:  # grows as it is read
        for kind in (component.kind for component in subject.shown.components.values()):
            if kind in by_kind and kind not in drawn:
                drawn.add(kind)
                pending.append(by_kind[kind])
    return [subject for subject in shown if subject.kind in drawn]


def placed(shown: list[Subject], scope: Scope) -> list[Subject]:
    """Those that are open in a scope, each with the components that it stands for there."""
    root = shown[0].kind
    places: dict[spec.Specification, list[Path]] = {}
    for place, kind in root.kinds_by_place().items():
        if scope.opens(place):
            places.setdefault(kind, []).append(place)
    found = [evolve(s, places=tuple(places[s.kind])) for s in shown if s.kind in places]
    return sorted(found, key=lambda subject: scope.part not in subject.places)


def marked(shown: list[Subject], untaken: Iterable[str]) -> list[Subject]:
    """A kind is shown once, so it bears the marks of all its components."""
    root = shown[0].kind
    marks: dict[spec.Specification | None, set[str]] = {}
    for name in [untaken] if isinstance(untaken, str) else untaken:
        path = root.path_of(str(name))
        if not isinstance(root.find(path), spec.Mode | spec.Edge):
            kinds = root.kinds_by_place().items()
            known = [".".join((*p, n)) for p, kind in kinds for n in (*kind.modes, *kind.edges)]
            raise ValueError(
                f"{root.name} has no mode or edge {name!r} to mark. {suggestion(str(name), known)}"
            )
        marks.setdefault(root.owner(path), set()).add(path[-1])
    return [evolve(subject, untaken=frozenset(marks.get(subject.kind, ()))) for subject in shown]
