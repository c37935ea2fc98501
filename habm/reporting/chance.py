"""The elements through which chance enters a model, by the names that the modeller knows."""

from collections.abc import Iterable
from typing import NamedTuple

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.chance import builds_graph, has_chance, is_drawn
from habm.formalism.terms import Term
from habm.reporting.survey import Survey


class Chance(NamedTuple):
    certain: list[str]
    possible: list[str]  # Python code is handed a random generator, and may or may not use it


def chance_in(survey: Survey) -> Chance:
    root = survey.subjects[0]
    certain = ["mode"] if any(map(is_drawn, terms.walk(root.initial_mode))) else []
    possible = survey.actions
    for place, kind in survey.modules.kinds.items():
        for name, element in (kind if place else root.kind).elements.items():
            if _is_source_of_chance(kind, element):
                certain.append(survey.outermost((*place, name)))
            if builds_graph(element):
                possible.append(survey.outermost((*place, name)))
    return Chance(certain, possible)


def _is_source_of_chance(kind: spec.Specification, element: spec.Element) -> bool:
    """A stage's time is drawn by the stage before it, but belongs to the one that was given it."""
    if isinstance(element, spec.Block):
        return bool(_draws(element.settings.values()))
    if not has_chance(element):
        return False
    own = _draws(spec.terms_of(element))
    given = _draws(term for block in kind.blocks.values() for term in block.settings.values())
    is_hazard = any(event.kind == "rate" for event in getattr(element, "events", ()))
    return is_hazard or not (kind.block_of(element.name) and own and own <= given)


def _draws(written: Iterable[Term]) -> set[Term]:
    return {part for term in written for part in terms.walk(term) if isinstance(part, terms.Random)}
