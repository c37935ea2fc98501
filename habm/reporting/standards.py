"""What the ODD description and the STRESS checklist share."""

from collections.abc import Sequence

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.reporting.document import (
    Text,
    faint,
    lines,
    names,
    spans,
    tag,
)
from habm.reporting.survey import Survey

SCHEDULE = (
    "Stocks move between events, and each event is located in time. Within one instant, rules "
    "apply one at a time: lowest order first, and then timers before messages before conditions."
)


def answer(question: str, stated: str, derived: Text) -> tuple[Text, Text]:
    """Its status, and all that is known."""
    if stated:
        return tag("stated", "good"), lines(" ".join(stated.split()), derived)
    return (tag("derived"), derived) if spans(derived) else (tag("open", "open"), faint(question))


def using(survey: Survey, *wanted: type) -> list[str]:
    """The elements that have such a term."""
    return [
        name
        for name, element in survey.elements()
        if any(isinstance(p, wanted) for term in spec.terms_of(element) for p in terms.walk(term))
    ]


def sentence(opening: str, found: Sequence[str]) -> Text:
    """Empty if nothing was found."""
    return (f"{opening} ", names(found), ".") if found else ""
