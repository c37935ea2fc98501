"""The model under the headings of the ODD protocol, filled in as far as it can be."""

from collections.abc import Iterator, Sequence

import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Path
from habm.reporting import stages
from habm.reporting.chance import chance_in
from habm.reporting.contents import is_inner
from habm.reporting.document import (
    Block,
    Items,
    Paragraph,
    Section,
    Text,
    aside,
    code,
    joined,
    lines,
    link,
    names,
    prose,
    series,
    strong,
    table,
    tag,
)
from habm.reporting.standards import SCHEDULE, answer, sentence, using
from habm.reporting.survey import PHRASES, PlacedKind, Survey
from habm.reporting.vocabulary import ODD_CONCEPTS
from habm.simulation.run import Run


def odd(survey: Survey, run: Run | None) -> Section:
    about = survey.about
    aims = [*about.objectives, *(("To reproduce: ", name) for name in about.patterns)]
    purpose: list[Block] = [*prose(about.problem), *[Items(aims)] * bool(aims)]
    derived = _concepts(survey)
    concepts = [
        (
            strong(name.capitalize()),
            *answer(question, about.odd.get(name, ""), derived.get(name, "")),
        )
        for name, question in ODD_CONCEPTS.items()
    ]
    states = [(link(k.title, k.anchor), *_state(k)) for k in survey.kinds]
    beginnings = [_beginning(survey, place) for place in survey.places]
    scales = survey.span(run) or "The model states no horizon."
    data = sentence("Tables of values are in", using(survey, terms.Table, terms.PerMember))
    parts: dict[str, Sequence[Block]] = {
        "Purpose and patterns": purpose
        or [Paragraph((tag("open", "open"), " The purpose has not been stated."))],
        "Entities, state variables and scales": [
            table(["Entity", "Modes", "State variables"], states),
            Paragraph(scales),
        ],
        "Process overview and scheduling": [
            Paragraph(SCHEDULE),
            Items(_processes(kind) for kind in survey.kinds),
            Paragraph(("The updates between modules are in ", link("stage 4", "stage-4"), ".")),
        ],
        "Design concepts": [table(["Concept", "Status", "In this model"], concepts)],
        "Initialization": [table(["Entity", "Members", "Mode", "Values"], beginnings)],
        "Input data": [Paragraph(data or "The specification holds no table of values.")],
        "Submodels": [
            Paragraph((
                "The equations, rules and formal definition of each are under ",
                series(link(kind.title, kind.anchor) for kind in survey.kinds), ".",
            ))
        ],
    }  # fmt: skip
    note = aside("The model under the seven headings of the ODD protocol (Grimm et al. 2020).")
    sections = [Section(f"{n}. {title}", "", parts[title]) for n, title in enumerate(parts, 1)]
    return Section("ODD description", "odd", [note, *sections], "Appendix A")


def _shown(found: Sequence[spec.Element]) -> list[str]:
    return [element.name for element in found if not spec.is_private(element.name)]


def _state(kind: PlacedKind) -> tuple[Text, Text]:
    own = kind.specification
    modes = [mode for mode in own.modes.values() if mode.declared]
    variables = own.variables_of("stock", "var", "ref", "queue")
    return names(_shown(modes)), names(_shown([own.block_of(v.name) or v for v in variables]))


def _processes(kind: PlacedKind) -> Text:
    own = kind.specification
    rules = (own.block_of(name) or edge for name, edge in own.edges.items())
    told = sentence("Flows:", _shown([*own.flows.values()])), sentence("Rules:", _shown([*rules]))
    return (link(kind.title, kind.anchor), ". ", joined(told, " ")) if any(told) else ""


def _beginning(survey: Survey, place: Path) -> tuple[Text, ...]:
    kind = survey.kind_at[place].specification
    first, given = next(iter(kind.modes.values())), survey.given((*place, "mode"))
    mode = given[1] if given else terms.Text(first.name)
    mode = mode if place else survey.subjects[0].initial_mode
    size = survey.root.kind.find(place).size if place else None  # type: ignore[union-attr]
    values = [
        PHRASES.equation((variable.name,), survey.value((*place, variable.name), variable))
        for variable in kind.variables_of("stock", "var")
        if not is_inner(kind, variable.name)
    ]
    return (
        link(survey.name_of(place), survey.kind_at[place].anchor),
        "" if size is None else code(PHRASES.formula(size)),
        code(PHRASES.modes(mode)) if first.declared else "",
        names(values),
    )


def _concepts(survey: Survey) -> dict[str, Text]:
    def those(wanted: type, *kinds: str) -> list[str]:
        found = ((name, e) for name, e in survey.elements() if isinstance(e, wanted))
        return [name for name, e in found if not kinds or getattr(e, "kind", None) in kinds]

    responses = [
        survey.outermost((*kind.places[0], name))
        for kind in survey.kinds
        for name, edge in kind.specification.edges.items()
        if edge.only_if is not sympy.true
        or any(e.kind in ("guard", "becomes") for e in edge.events)
    ]
    return {
        "adaptation": sentence("The rules that depend on a condition are", responses),
        "sensing": sentence("Entities are told the values", those(spec.Variable, "input")),
        "interaction": lines(
            sentence("Messages pass through", those(spec.EventMap)),
            sentence("Values pass through", those(spec.SignalMap)),
        ),
        "stochasticity": _chance(survey),
        "collectives": lines(
            sentence("The populations are", [*map(".".join, _populations(survey))]),
            sentence("Members are linked by", those(spec.Links)),
        ),
        "observation": lines(*stages.outcomes(survey))
        or sentence("The declared outputs are", those(spec.Variable, "output")),
    }


def _populations(survey: Survey) -> Iterator[Path]:
    return (place for place in survey.places if survey.modules.is_member(place))


def _chance(survey: Survey) -> Text:
    found, possible = chance_in(survey)
    hidden = sentence("There may be chance in the code or the graph of", possible)
    return lines(sentence("Chance enters through", found), hidden) or "Nothing is left to chance."
