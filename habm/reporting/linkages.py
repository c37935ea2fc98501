"""Stage 4 of the conceptual model: what passes between the modules, how, and when."""

from collections import defaultdict
from collections.abc import Iterator

from habm.diagrams.modules import information_of
from habm.formalism.clocks import Clock
from habm.linking.crossings import NO_DESIGN
from habm.linking.moments import UNKNOWN
from habm.linking.table import DESIGNS, RULES, Link
from habm.reporting.document import (
    Block,
    Items,
    Paragraph,
    Question,
    Section,
    Text,
    aside,
    faint,
    joined,
    lines,
    link,
    names,
    prose,
    strong,
    table,
)
from habm.reporting.survey import Survey

MOST_PAIRS = 40


def linkages(survey: Survey) -> Section:
    blocks: list[Block] = [Paragraph("No information passes between modules."), *_clocks(survey)]
    if survey.links or survey.interfaces:
        blocks = [
            Section("The flows of information", "step-4-1", _flows(survey), "Step 4.1"),
            Section("Interfaces", "step-4-2", _interfaces(survey), "Step 4.2"),
            Section("Updating rules", "step-4-3", _updates(survey), "Step 4.3"),
        ]
    return Section("Designing the links between modules", "stage-4", blocks, "Stage 4")


def _ends(survey: Survey, row: Link) -> list[str]:
    return [survey.titles.get(end, end) for end in (row.sender, row.receiver)]


def _flows(survey: Survey) -> Iterator[Block]:
    yield aside(
        "Each row is one arrow of the ", link("diagram of the modules", "step-3-1"),
        ", or a part of one. The next two steps explain its interface and its rule.",
    )  # fmt: skip
    rows: list[tuple[Text, ...]] = [
        (
            *_ends(survey, row),
            lines(information_of(row), names(row.elements, 3)),
            _interface(row.design),
            row.rule if UNKNOWN in (row.sender, row.receiver) else link(row.rule, "rules"),
        )
        for row in survey.links
    ]
    yield table(["From", "To", "Information", "Interface", "Rule"], rows)
    untold = [row for row in survey.links if UNKNOWN in (row.sender, row.design, row.rule)]
    if untold:
        elements = names(name for row in untold for name in row.elements)
        question = "The specification does not show all that passes by ", elements, ". What does?"
        yield Question(question, "")
        yield aside(survey.links.legend[-1])


def _interface(design: str) -> Text:
    if design in DESIGNS:
        return link(design, "step-4-2"), " ", faint(DESIGNS[design])
    return "" if design == NO_DESIGN else design


def _pairs(survey: Survey) -> dict[tuple[str, ...], list[Link]]:
    """In the order of the modules, so with the executives last."""
    order = {survey.title(module): number for number, module in enumerate(survey.contents)}

    def rank(end: str) -> tuple[int, str]:
        return order.get(end, len(order)), end

    pairs: dict[tuple[str, ...], list[Link]] = defaultdict(list)
    for row in survey.links:
        if UNKNOWN not in (row.sender, row.receiver):
            pairs[*sorted(_ends(survey, row), key=rank)].append(row)
    for pair in survey.interfaces:
        pairs.setdefault(tuple(sorted(pair, key=rank)), [])
    return dict(sorted(pairs.items(), key=lambda item: [*map(rank, item[0][::-1])]))


def _interfaces(survey: Survey) -> Iterator[Block]:
    if any(row.design in DESIGNS for row in survey.links):
        yield aside("Between stocks and agents, a link has one of nine designs, numbered 1a to 8.")
    pairs = _pairs(survey)
    for (one, other), rows in list(pairs.items())[:MOST_PAIRS]:
        alike = defaultdict(list)
        for row in rows:
            alike[*_ends(survey, row), row.design].append(information_of(row))
        items = [
            lines(_design(design, sender), joined(dict.fromkeys(passed), "; "))
            for (sender, _, design), passed in alike.items()
        ]
        said = prose(survey.interfaces.get(frozenset((one, other))))
        derived = Items(items) if items else aside("The specification has no link between these.")
        yield Section(f"Between {one} and {other}", "", [*said, derived])
    if len(pairs) > MOST_PAIRS:
        yield aside(f"The other {len(pairs) - MOST_PAIRS:,} pairs are only in the table above.")


def _design(design: str, sender: str) -> Text:
    if design not in DESIGNS:
        return strong(f"From {sender}")
    return strong(f"From {sender}: {DESIGNS[design]}"), " ", faint(f"(design {design})")


def _updates(survey: Survey) -> Iterator[Block]:
    def cells(row: Link) -> list[str]:
        return [*_ends(survey, row), information_of(row), row.when]

    headings = ["From", "To", "Information", "When"]
    if ordered := [
        (f"{row.order:g}", *cells(row)) for row in survey.links if row.order is not None
    ]:
        note = aside("Updates that fall in one instant are made in this order, lowest first.")
        yield Section("Ordered updates", "", [note, table(["Order", *headings], ordered)])
    if others := [cells(row) for row in survey.links if row.order is None]:
        yield Section("Updates with no single order", "", [table(headings, others)])
    rules = [
        (" and ".join(pair), lines(*map(_rule, dict.fromkeys(row.rule for row in rows))))
        for pair, rows in _pairs(survey).items()
        if rows
    ]
    if rules:
        yield Section("The rule for each pair", "rules", [table(["Modules", "Rule"], rules)])
    yield Section("How each module keeps time", "", _clocks(survey))


def _rule(rule: str) -> Text:
    if rule in RULES:
        return strong(f"Rule {rule}:"), f" {RULES[rule]}"
    if rule == UNKNOWN:
        return faint("The specification does not show it.")
    return strong("Continuous:"), " the receiver always has the present value"


def _clocks(survey: Survey) -> list[Block]:
    rows = [
        (
            survey.title(module),
            advance(survey.clocks[module.place])
            if module.method == "SD"
            else "From event to event",
            survey.clocks[module.place].unit or "",
        )
        for module in survey.contents
    ]
    return [table(["Module", "Time advances", "Unit"], rows)]


def advance(clock: Clock) -> str:
    if clock.step is None:
        return "Continuously, in steps that the solver chooses"
    method = {"euler": "Euler", "rk4": "Runge–Kutta"}[clock.method]
    return f"In {method} steps of {clock.step * clock.scale:.10g}"
