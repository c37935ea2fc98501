"""Stages 1 to 3 of the conceptual model: the problem, the choice of methods, and the modules."""

from collections.abc import Iterator, Mapping

from habm.diagrams.modules import METHODS
from habm.diagrams.subjects import DISCRETE, is_connector
from habm.formalism import specification as spec
from habm.formalism.terms import Path
from habm.reporting.contents import is_inner
from habm.reporting.designs import SINGLE, Design, methods_of
from habm.reporting.document import (
    Block,
    Items,
    Paragraph,
    Question,
    Section,
    Text,
    aside,
    code,
    facts,
    faint,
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
from habm.reporting.gallery import Gallery
from habm.reporting.survey import PHRASES, Group, Survey
from habm.reporting.vocabulary import CONTEXTS, HYBRID_DESIGNS

MOST_MODULE_DIAGRAMS = 20

_VIEWS = {
    "SD": ("stock-flow", "Stocks and flows"),
    "ABM": ("statechart", "The statechart"),
    "DES": ("process", "The process"),
    "executive": ("statechart", "The statechart"),
}


def problem(survey: Survey) -> Section:
    about = survey.about
    ask = Question("What is the problem, and whose is it?", "problem")
    parts = {
        "Objectives": _stated(
            _statements(about.objectives), "Which decisions should the model inform?", "objectives"
        ),
        "Scope": list(_scope(survey)),
        "Outcomes": list(_outcomes(survey)),
        "Assumptions": _stated(
            gathered(survey, "assumptions"),
            "What is taken to be true where knowledge is lacking, and why?",
            "assumptions",
        ),
        "Simplifications": _stated(
            gathered(survey, "simplifications"),
            "What is left out or made simpler on purpose, and why?",
            "simplifications",
        ),
    }
    sections = [Section(title, title.lower(), blocks) for title, blocks in parts.items()]
    blocks: list[Block] = [*(prose(about.problem) or [ask]), *sections]
    return Section("Exploring the problem", "stage-1", blocks, "Stage 1")


def _stated(items: list[Text], question: str, keyword: str) -> list[Block]:
    return [Items(items) if items else Question(question, keyword)]


def _statements(stated: Mapping[str, str], prefix: Text = "") -> list[Text]:
    return [lines((prefix, text), faint(reason)) for text, reason in stated.items()]


def gathered(survey: Survey, keyword: str) -> list[Text]:
    """The model's own statements, and then those of each kind in it."""
    found: list[Text] = []
    for kind in survey.kinds:
        prefix = (link(kind.title, kind.anchor), ": ") if kind.places[0] else ""
        found += _statements(getattr(survey.abouts[kind.places[0]], keyword), prefix)
    return found


def _scope(survey: Survey) -> Iterator[Block]:
    yield from prose(survey.about.scope) or [
        Question("What is inside the model, and what is outside it?", "scope")
    ]
    if holdings := [_component(survey, place) for place in survey.places if len(place) == 1]:
        yield Paragraph(("The model holds ", series(holdings), "."))


def _component(survey: Survey, place: Path) -> Text:
    kind = survey.kind_at[place]
    many = "a population of " * survey.modules.is_member(place)
    return code(".".join(place)), f" ({many}", link(kind.title, kind.anchor), ")"


def _outcomes(survey: Survey) -> Iterator[Block]:
    if stated := outcomes(survey):
        yield Items(stated)
        return
    yield Question("By which outcomes is the model to be judged?", "outcomes")
    if outputs := survey.root.kind.variables_of("output"):
        yield Paragraph(("Its declared outputs are ", names(v.name for v in outputs), "."))


def outcomes(survey: Survey) -> list[Text]:
    kind = survey.root.kind
    return [
        joined([meaning, ("(", code(name), ")") if meaning else code(name)], " ")
        if kind.find(kind.path_of(name))
        else name
        for name, meaning in survey.about.outcomes.items()
        if not meaning or kind.find(kind.path_of(name))  # a subclass may have removed it
    ]


def choice(survey: Survey, design: Design) -> Section:
    blocks = list(_choice(survey, design))
    return Section("Assessing the need for a hybrid model", "stage-2", blocks, "Stage 2")


def _choice(survey: Survey, design: Design) -> Iterator[Block]:
    about, is_hybrid = survey.about, design.name != SINGLE
    if is_hybrid:
        methods = series(f"{METHODS[method]} ({method})" for method in methods_of(survey))
        yield Paragraph(("The model combines these methods: ", methods, "."))
    else:
        yield Paragraph(f"This is not a hybrid model. {design.reason}")
    question = "Why is one method not enough?" if is_hybrid else "Why is one method enough?"
    yield from prose(about.why_hybrid) or [Question(question, "why_hybrid")]
    if about.contexts:
        rows = [
            (strong(name.capitalize()), *CONTEXTS[name], how)
            for name, how in about.contexts.items()
        ]
        headings = "Context", "Situation", "Usual arrangement", "In this model"
        yield Section("Context", "context", [table(headings, rows)])
    elif is_hybrid:
        ask = Question("Which of these contexts calls for a hybrid model here?", "contexts")
        choices = Items(
            (strong(f"{n.capitalize()}."), " ", c.situation) for n, c in CONTEXTS.items()
        )
        yield Section("Context", "context", [ask, choices])
    if is_hybrid or about.design:
        yield Section("Hybrid design", "design", _design(about.design, design))


def _design(stated: str, derived: Design) -> Iterator[Block]:
    if stated:
        yield Paragraph(("The modeller gives the design as ", strong(stated), "."))
    if derived.name != SINGLE:
        opening = "By its structure, the design appears to be "
        yield Paragraph((opening, strong(derived.name), f". {derived.reason}"))
    for name in dict.fromkeys(filter(HYBRID_DESIGNS.get, (stated, derived.name))):
        yield aside(f"{name.capitalize()} is one of six hybrid designs. {HYBRID_DESIGNS[name]}")


def modules(survey: Survey, gallery: Gallery) -> Section:
    rows = [
        (
            link(title_of(survey, group), f"module-{number}"),
            tag(METHODS[group.modules[0].method], group.modules[0].method),
            names(survey.name_of(module.place) for module in group.modules),
            _size(survey, group),
        )
        for number, group in enumerate(survey.groups, 1)
    ]
    listed: list[Block] = [
        aside(
            "A module is a part of the model that uses one method.",
            " An executive holds the rules of a network as a whole."
            * any(module.method == "executive" for module in survey.contents),
        ),
        table(["Module", "Method", "In the model", "How many"], rows),
        *gallery.figure("modules", "The modules and the information between them", "modules"),
    ]
    steps = [
        Section("Determining the modules", "step-3-1", listed, "Step 3.1"),
        Section("Selecting a method for each", "step-3-2", _reasons(survey), "Step 3.2"),
        Section("The content of each", "step-3-3", _contents(survey, gallery), "Step 3.3"),
    ]
    return Section("Designing the modules", "stage-3", steps, "Stage 3")


def title_of(survey: Survey, group: Group) -> str:
    first = group.modules[0]
    name = survey.kind_at[first.place].title if group.modules[1:] else survey.name_of(first.place)
    return f"{group.said.title or name} ({first.method})"


def _size(survey: Survey, group: Group) -> Text:
    if group.modules[1:]:
        return f"{len(group.modules):,} alike"
    place = group.modules[0].place
    population = survey.root.kind.population_of(place)
    if not population:
        return "One"
    if population != place or group.modules[0].method != "ABM":
        return "One in each member of ", code(".".join(population))
    size = survey.modules.kinds[place[:-1]].components[place[-1]].size
    count = PHRASES.formula(size)
    if count == "0":
        return "A population, empty at the start"
    return "A population, with ", count if count.isdigit() else code(count), " at the start"


def _reasons(survey: Survey) -> Iterator[Block]:
    for group in survey.groups:
        method, said, title = group.modules[0].method, group.said, title_of(survey, group)
        blocks: list[Block] = []
        if said.level or said.reason:
            blocks.append(facts([("Level of abstraction", said.level), ("Reason", said.reason)]))
        lacking = ["at which level of abstraction is it"] * (not said.level)
        lacking += ["why does it use this method"] * (not said.reason)
        if lacking and method != "executive":  # that is no choice of method
            blocks.append(Question(f"{title}: {', and '.join(lacking)}?", "modules"))
        yield from [Section(title, "", blocks)] if said.level or said.reason else blocks


def _contents(survey: Survey, gallery: Gallery) -> Iterator[Block]:
    for number, group in enumerate(survey.groups, 1):
        place, method = group.modules[0]
        kind, title = survey.kind_at[place], title_of(survey, group)
        whole = "Defined in", link(kind.title, kind.anchor)
        blocks: list[Block] = [*prose(kind.specification.doc if place else None)]
        blocks.append(facts([*_holdings(group, kind.specification), whole]))
        has_shape = method in ("SD", "DES") or len(kind.specification.modes) > 1
        if has_shape and number <= MOST_MODULE_DIAGRAMS:
            view, caption = _VIEWS[method]
            blocks += gallery.figure(
                f"module-{number}-diagram", f"{caption} of {title}", view, place
            )
        yield Section(title, f"module-{number}", blocks)


def ready_made(kind: spec.Specification) -> list[spec.Block]:
    own = (block for name, block in kind.blocks.items() if not is_inner(kind, name))
    return [block for block in own if not is_connector(kind, block)]


def _holdings(group: Group, kind: spec.Specification) -> Iterator[tuple[str, Text]]:
    def those(wanted: type, *kinds: str) -> Text:
        chosen = [e for e in group.elements if isinstance(e, wanted)]
        return names((e.name for e in chosen if getattr(e, "kind", "") in (kinds or [""])), 30)

    yield "Stocks", those(spec.Variable, "stock")
    yield "Flows", those(spec.Flow)
    yield "Modes", those(spec.Mode)
    yield "State", those(spec.Variable, *DISCRETE)
    yield "Rules", those(spec.Edge)
    blocks = [block for block in ready_made(kind) if block in group.elements]
    yield "Ready-made parts", series((code(block.name), f" ({block.kind})") for block in blocks)
