"""The ODD description and the STRESS checklist, filled from the model as far as they can be."""

from collections.abc import Iterator, Sequence

import sympy

from habm import __version__
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Path
from habm.reporting import stages
from habm.reporting.chance import chance_in
from habm.reporting.confidence import Confidence
from habm.reporting.document import (
    Block,
    Items,
    Paragraph,
    Section,
    Text,
    aside,
    code,
    counted,
    faint,
    joined,
    lines,
    link,
    names,
    prose,
    series,
    spans,
    strong,
    table,
    tag,
)
from habm.reporting.entities import parameters, unsourced
from habm.reporting.linkages import advance
from habm.reporting.modules import is_inner
from habm.reporting.survey import PHRASES, Kind, Survey
from habm.reporting.vocabulary import ODD_CONCEPTS, STRESS_ITEMS
from habm.simulation.run import Run

_SCHEDULE = (
    "Stocks move between events, and each event is located in time. Within one instant, rules "
    "apply one at a time: lowest order first, and then timers before messages before conditions."
)


def _answer(question: str, stated: str, derived: Text) -> tuple[Text, Text]:
    """Its status, and all that is known."""
    if stated:
        return tag("stated", "good"), lines(" ".join(stated.split()), derived)
    return (tag("derived"), derived) if spans(derived) else (tag("open", "open"), faint(question))


def _using(survey: Survey, *wanted: type) -> list[str]:
    """The elements that have such a term."""
    return [
        name
        for name, element in survey.elements()
        if any(isinstance(p, wanted) for term in spec.terms_of(element) for p in terms.walk(term))
    ]


def _sentence(opening: str, found: Sequence[str]) -> Text:
    return (f"{opening} ", names(found), ".") if found else ""


def span(survey: Survey, run: Run | None) -> str:
    kind = survey.root.kind
    start, end = (run.start, run.end) if run else (kind.start or 0, kind.until)
    unit = f" ({survey.time_unit})" if survey.time_unit else ""
    return "" if end is None else f"From time {start:.12g} to {end:.12g}{unit}."


def odd(survey: Survey, run: Run | None) -> Section:
    about = survey.about
    aims = [*about.objectives, *(("To reproduce: ", name) for name in about.patterns)]
    purpose: list[Block] = [*prose(about.problem), *[Items(aims)] * bool(aims)]
    derived = _concepts(survey)
    concepts = [
        (
            strong(name.capitalize()),
            *_answer(question, about.odd.get(name, ""), derived.get(name, "")),
        )
        for name, question in ODD_CONCEPTS.items()
    ]
    states = [(link(k.title, k.anchor), *_state(k)) for k in survey.kinds]
    beginnings = [_beginning(survey, place) for place in survey.places]
    scales = span(survey, run) or "The model states no horizon."
    data = _sentence("Tables of values are in", _using(survey, terms.Table, terms.PerMember))
    parts: dict[str, Sequence[Block]] = {
        "Purpose and patterns": purpose
        or [Paragraph((tag("open", "open"), " The purpose has not been stated."))],
        "Entities, state variables and scales": [
            table(["Entity", "Modes", "State variables"], states),
            Paragraph(scales),
        ],
        "Process overview and scheduling": [
            Paragraph(_SCHEDULE),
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


def _state(kind: Kind) -> tuple[Text, Text]:
    own = kind.specification
    modes = [mode for mode in own.modes.values() if mode.declared]
    variables = own.variables_of("stock", "var", "ref", "queue")
    return names(_shown(modes)), names(_shown([own.block_of(v.name) or v for v in variables]))


def _processes(kind: Kind) -> Text:
    own = kind.specification
    rules = (own.block_of(name) or edge for name, edge in own.edges.items())
    told = _sentence("Flows:", _shown([*own.flows.values()])), _sentence("Rules:", _shown([*rules]))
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
        "adaptation": _sentence("The rules that depend on a condition are", responses),
        "sensing": _sentence("Entities are told the values", those(spec.Variable, "input")),
        "interaction": lines(
            _sentence("Messages pass through", those(spec.EventMap)),
            _sentence("Values pass through", those(spec.SignalMap)),
        ),
        "stochasticity": _chance(survey),
        "collectives": lines(
            _sentence("The populations are", [*map(".".join, _populations(survey))]),
            _sentence("Members are linked by", those(spec.Links)),
        ),
        "observation": lines(*stages.outcomes(survey))
        or _sentence("The declared outputs are", those(spec.Variable, "output")),
    }


def _populations(survey: Survey) -> Iterator[Path]:
    return (place for place in survey.places if survey.modules.is_member(place))


def _chance(survey: Survey) -> Text:
    found, possible = chance_in(survey)
    hidden = _sentence("There may be chance in the code or the graph of", possible)
    return lines(_sentence("Chance enters through", found), hidden) or "Nothing is left to chance."


def stress(survey: Survey, confidence: Confidence, run: Run | None, settings: Text) -> Section:
    about = survey.about
    stated: dict[str, Text] = {
        "purpose": about.problem and link("The problem", "stage-1"),
        "outputs": lines(*stages.outcomes(survey)),
        "aims of experiments": lines(*about.objectives),
        "assumptions": series(
            link(counted(count, noun), f"{noun}s")
            for noun in ("assumption", "simplification")
            if (count := len(stages.gathered(survey, f"{noun}s")))
        ),
    }
    derived = _checklist(survey, confidence, run, settings)
    sections: dict[str, list[tuple[Text, ...]]] = {}
    for item, (section, question) in STRESS_ITEMS.items():
        known = stated.get(item) or derived.get(item, "")
        status, answer = _answer(question, about.stress.get(item, ""), known)
        if item == "data sources" and unsourced(survey) and item not in about.stress:
            status = tag("open", "open")
        elif stated.get(item) or (item == "data sources" and known):
            status = tag("stated", "good")
        sections.setdefault(section, []).append((strong(item.capitalize()), status, answer))
    rows = [
        (section if number == 0 else "", *row)
        for section, items in sections.items()
        for number, row in enumerate(items)
    ]
    note = aside("What the STRESS guidelines (Monks et al. 2019) ask a simulation study to report.")
    checklist = table(["Section", "Item", "Status", "In this model"], rows)
    return Section("STRESS checklist", "stress", [note, checklist], "Appendix B")


def _checklist(
    survey: Survey, confidence: Confidence, run: Run | None, settings: Text
) -> dict[str, Text]:
    values, lacking = len(list(parameters(survey))), len(unsourced(survey))
    count, whole = counted(values, "parameter"), link("the entities", "entities")
    outputs = [variable.name for variable in survey.root.kind.variables_of("output")]
    code_ = _sentence("Python code runs in", survey.actions + _using(survey, terms.Call))
    moving = [module.place for module in survey.contents if module.method == "SD"]
    steps = dict.fromkeys(advance(survey.clocks[place]) for place in moving)
    experiment = confidence.experiment_in_words()
    single = f"One run is shown, with the seed {run.seed}." if run else ""
    return {
        "outputs": _sentence("The declared outputs are", outputs),
        "overview diagram": joined(
            [link("The modules", "step-3-1"), link("loops", "loops")], " and "
        ),
        "base logic": (
            link("Stage 3", "stage-3"),
            ", ",
            link("stage 4", "stage-4"),
            " and ",
            whole,
        ),
        "algorithms": code_ or "The model has no code of its own: it is all equations and rules.",
        "components": series(link(kind.title, kind.anchor) for kind in survey.kinds),
        "data sources": f"Sources are given for {values - lacking:,} of {count}." * bool(values),
        "input parameters": (f"{count}, listed with ", whole) if values else "",
        "initialisation": ("The initial values are listed with ", whole, "."),
        "run length": span(survey, run),
        "estimation": lines(single, ("Patterns: ", experiment, ".") if experiment else ""),
        "software": f"habm {__version__}, in Python",
        "random sampling": "Each entity has its own SplitMix64 stream, made from the seed and its "
        "place in the model, so scenarios share random numbers.",
        "execution": lines(
            _SCHEDULE, *(f"Stocks: {s[0].lower()}{s[1:]}." for s in steps), settings
        ),
    }
