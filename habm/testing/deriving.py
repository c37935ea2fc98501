"""The terms and elements that the test kit adds to a copy of a specification.

Their names are in brackets, so they cannot clash with the modeller's and are easily left out.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import sympy
from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.altering import Kind, edge
from habm.formalism.errors import here, suggestion
from habm.formalism.terms import Path, Term, build

NO, YES = sympy.S.Zero, sympy.S.One
_BY_PATH = (terms.Name, terms.Whole)


def is_hidden(name: str) -> bool:
    return "(" in name


def named(*path: str) -> Term:
    return terms.Name(path)


def all_of(*conditions: Term) -> Term:
    return build(terms.AllOf, *conditions)


def any_of(*conditions: Term) -> Term:
    return build(terms.AnyOf, sympy.false, *conditions)


def negated(condition: Term) -> Term:
    return build(sympy.Not, condition)


def within(component: Path, term: Term) -> Term | None:
    """A term as that component would write it; None if it reads anything outside."""
    depth = len(component)
    paths = [part.value for part in terms.walk(term) if isinstance(part, _BY_PATH)]
    if not all(path[:depth] == component and path[depth:] for path in paths):
        return None
    return terms.rewrite(
        term, lambda part: type(part)(part.value[depth:]) if isinstance(part, _BY_PATH) else None
    )


def event(kind: spec.EventKind, *arguments: Term, port: Path = ()) -> spec.Event:
    return spec.Event(kind=kind, arguments=arguments, port=port, location=here())


def on(
    name: str, awaited: spec.Event, order: float, reset: Mapping[str, Term], **labels: Any
) -> spec.Edge:
    return edge(name, awaited, order=order, reset=reset, **labels)


def inert(root: Kind) -> Kind:
    """With no edges, messages or invariants at any depth, so that nothing happens in it."""

    @cache  # populations of one kind stay so, for a member to move between them
    def stilled(kind: Kind) -> Kind:
        modes = {name: evolve(mode, invariant=sympy.true) for name, mode in kind.modes.items()}
        parts = {name: evolve(c, kind=stilled(c.kind)) for name, c in kind.components.items()}
        elements = {
            name: parts.get(name) or modes.get(name, element)
            for name, element in kind.elements.items()
            if not isinstance(element, spec.Edge | spec.EventMap)
        }
        return evolve(kind, elements=elements, modes=modes)

    return stilled(root)


def last_order(kind: Kind) -> float:
    """An order that comes after all of a model's own, and to which small numbers can be added."""
    kinds = kind.kinds_by_place().values()
    orders = [edge.order for each in kinds for edge in each.edges.values()]
    orders += [coupling.order for each in kinds for coupling in each.signal_maps.values()]
    return max([0, *map(int, orders)]) + 1


def path_of(kind: Kind, name: object, what: str, choices: Callable[[Kind], Iterable[str]]) -> Path:
    """That of an edge or the like, from its dotted name."""
    known = {
        ".".join((*p, n)): (*p, n)
        for p, each in kind.kinds_by_place().items()
        for n in choices(each)
    }
    if not isinstance(name, str) or name not in known:
        raise LookupError(f"{kind.name} has no {what} {name!r}. {suggestion(str(name), known)}")
    return known[name]
