"""Copies of a specification with elements added, or with some terms replaced."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import sympy
from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.errors import Location, here
from habm.formalism.sorts import SORTS, Sort
from habm.formalism.terms import Path, Term

Kind = spec.Specification
Change = Callable[[Kind], Kind]


def changing(kind: Kind, path: Path, change: Change) -> Kind:
    """With the kind of the component at this path changed.

    Members can move only between populations of one kind, so those change together.
    """
    of_members: dict[Kind, Kind] = {}

    def along(kind: Kind, path: Path) -> Kind:
        if not path:
            return change(kind)
        component = kind.components[path[0]]
        new = along(component.kind, path[1:])
        if component.is_population:
            of_members[component.kind] = new
        return adding(kind, evolve(component, kind=new))

    def everywhere(kind: Kind) -> Kind:
        altered = []
        for part in kind.components.values():
            is_known = part.is_population and part.kind in of_members
            new = of_members[part.kind] if is_known else everywhere(part.kind)
            altered += [] if new is part.kind else [evolve(part, kind=new)]
        return adding(kind, *altered) if altered else kind

    new = along(kind, path)
    return everywhere(new) if of_members and moves_members(kind) else new


def extended(
    root: spec.Component, path: Path, *elements: spec.Element, before: str | None = None
) -> spec.Component:
    """With these elements added to the component at this path."""
    kind = changing(root.kind, path, lambda kind: adding(kind, *elements, before=before))
    return evolve(root, kind=kind)


def adding(kind: Kind, *elements: spec.Element, before: str | None = None) -> Kind:
    """One with the name of an existing element takes its place."""
    items = list(kind.elements.items())
    at = list(kind.elements).index(before) if before else len(items)
    return evolve(kind, elements=dict([*items[:at], *((e.name, e) for e in elements), *items[at:]]))


def moves_members(kind: Kind) -> bool:
    """Whether it may, as any action of a network can."""
    edges = (
        e for each in kind.kinds_by_place().values() if each.is_network for e in each.edges.values()
    )
    return any(edge.action or any(step.kind == "move" for step in edge.do) for edge in edges)


def variable(
    name: str,
    value: Term = sympy.S.Zero,
    kind: spec.VariableKind = "var",
    sort: Sort = "number",
    location: Location | None = None,
) -> spec.Variable:
    made = spec.Variable(name=name, location=location or here(), kind=kind, value=value, unit=None)
    SORTS[made] = sort
    return made


def edge(name: str, event: spec.Event, **labels: Any) -> spec.Edge:
    plain: dict[str, Any] = {"source": None, "targets": {}, "only_if": sympy.true, "out": ()}
    plain |= {"reset": {}, "do": (), "order": 0, "action": None}
    return spec.Edge(name=name, location=event.location, events=(event,), **plain | labels)


def replaced(part: Any, stand_ins: Mapping[int, Any]) -> Any:
    """With a stand-in for each term or event whose id is listed. What was shared stays so."""
    done = dict(stand_ins)

    def visit(part: Any) -> Any:
        if id(part) not in done:
            done[id(part)] = rebuild(part)
        return done[id(part)]

    def rebuild(part: Any) -> Any:
        if isinstance(part, sympy.Basic):
            is_touched = any(id(inner) in stand_ins for inner in terms.walk(part))
            return terms.rewrite(part, lambda p: stand_ins.get(id(p))) if is_touched else part
        if isinstance(part, dict):
            return {key: visit(value) for key, value in part.items()}
        if isinstance(part, tuple):
            return tuple(map(visit, part))
        if not attrs.has(type(part)) or type(part).__module__ != spec.__name__:
            return part
        copy = evolve(
            part, **{f.name: visit(getattr(part, f.name)) for f in attrs.fields(type(part))}
        )
        if isinstance(part, spec.Variable):
            SORTS[copy] = SORTS[part]
        return copy

    return visit(part)
