"""Each kind of entity in full: its diagram, variables, equations, rules and formal definition."""

from collections.abc import Iterator

import sympy

from habm.diagrams.description import passages
from habm.diagrams.subjects import is_connector
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Path, Term
from habm.linking.table import STATEMENT
from habm.phrasing.notation import PLAIN
from habm.reporting.contents import is_inner
from habm.reporting.document import (
    Block,
    Fold,
    Listing,
    Paragraph,
    Question,
    Section,
    Table,
    Text,
    aside,
    code,
    faint,
    joined,
    lines,
    link,
    names,
    prose,
    table,
)
from habm.reporting.gallery import Gallery
from habm.reporting.survey import PHRASES, PlacedKind, Survey

MOST_ENTITY_DIAGRAMS = 40
MOST_PLACES = 6  # whose differing values one cell lists

_ROLES = {
    "param": "parameter", "draw": "random draw", "input": "input", "stock": "stock",
    "var": "state", "ref": "reference", "queue": "queue", "observations": "observations",
}  # fmt: skip


def entities(survey: Survey, gallery: Gallery) -> Section:
    defined = list(passages(survey.subjects, PLAIN))
    definitions = {each.subject.kind: each.text for each in defined if not each.block}
    blocks: list[Block] = []
    if lacking := unsourced(survey):
        blocks.append(
            Question(("Where do these values come from: ", names(lacking), "?"), "sources")
        )
    for number, kind in enumerate(survey.kinds):
        parts: list[Block] = [*prose(kind.specification.doc), *_whereabouts(survey, kind)]
        if number < MOST_ENTITY_DIAGRAMS:
            caption = f"The diagram of {kind.title}"
            parts += gallery.figure(f"{kind.anchor}-diagram", caption, "habm", kind.places[0])
        parts += _tables(survey, kind)
        parts.append(Fold("Formal definition", [Listing(definitions.pop(kind.specification))]))
        blocks.append(Section(kind.title, kind.anchor, parts))
    inner = [*(each.text for each in defined if each.block), *definitions.values()]
    if inner:
        note = aside("A block is a ready-made part. These are the elements that each stands for.")
        fold = Fold("Formal definition", [Listing("\n\n".join(inner))])
        blocks.append(Section("Inside the blocks", "blocks", [note, fold]))
    return Section("The entities in full", "entities", blocks)


def _whereabouts(survey: Survey, kind: PlacedKind) -> Iterator[Block]:
    if kind.places[0]:
        owners = dict.fromkeys(survey.kind_at[place[:-1]].anchor for place in kind.places)
        outer = joined(link(k.title, k.anchor) for k in survey.kinds if k.anchor in owners)
        yield Paragraph(("Part of ", outer, ", as ", names(map(".".join, kind.places)), "."))


def _tables(survey: Survey, kind: PlacedKind) -> Iterator[Block]:
    tables = _Tables(survey, kind)
    found = {
        "Variables": tables.variables(),
        "Components": tables.components(),
        "Ready-made parts": tables.blocks(),
        "Equations": tables.equations(),
        "Rules": tables.edges(),
        "Couplings": tables.couplings(),
    }
    for title, content in found.items():
        if content.rows:
            count = len(content.rows) + content.left_out
            yield Fold(f"{title} ({count:,})", [content], is_open=title == "Variables")


def parameters(survey: Survey) -> Iterator[Path]:
    """Those that bring numbers into the model, unlike those that only pass another on."""
    for kind in survey.kinds:
        for variable in kind.specification.variables_of("param", "draw"):
            for place in kind.places if not is_inner(kind.specification, variable.name) else ():
                value = survey.value(path := (*place, variable.name), variable)
                if not any(isinstance(part, terms.Name) for part in terms.walk(value)):
                    yield path


def unsourced(survey: Survey) -> list[str]:
    return [".".join(path) for path in parameters(survey) if not survey.source(path)]


class _Tables:
    def __init__(self, survey: Survey, kind: PlacedKind) -> None:
        self.survey, self.places, self.kind = survey, kind.places, kind.specification
        elements = self.kind.elements.values()
        self.own = [element for element in elements if not is_inner(self.kind, element.name)]

    def source(self, element: spec.Element) -> Text:
        sources = (self.survey.source((*place, element.name)) for place in self.places)
        return lines(*dict.fromkeys(sources))

    def named(self, element: spec.Element) -> Text:
        doc = element.doc or ""
        if any(".".join((*place, element.name)) in self.survey.linking for place in self.places):
            doc = STATEMENT.sub("", doc)  # the table of links tells it
        doc = " ".join(doc.split())
        return lines(code(element.name), getattr(element, "label", None) or "", faint(doc))

    def variables(self) -> Table:
        chosen = [v for v in self.own if isinstance(v, spec.Variable) and v.kind in _ROLES]
        rows = [
            (self.named(v), _ROLES[v.kind], self.value(v), v.unit or "", _limits(v), self.source(v))
            for v in sorted(chosen, key=lambda variable: list(_ROLES).index(variable.kind))
        ]
        return table(["Name", "Role", "Value at the start", "Unit", "Range", "Source"], rows)

    def value(self, variable: spec.Variable) -> Text:
        values = {place: self.value_at(place, variable) for place in self.places}
        if len(set(values.values())) == 1:
            return values[self.places[0]]
        listed = [(faint(".".join(place) + ":"), " ", value) for place, value in values.items()]
        rest = [faint(f"and {len(listed) - MOST_PLACES:,} more")] * (len(listed) > MOST_PLACES)
        return lines(*listed[:MOST_PLACES], *rest)

    def value_at(self, place: Path, variable: spec.Variable) -> Text:
        path = (*place, variable.name)
        if variable.kind in ("queue", "observations"):
            return "empty"
        if feeds := self.survey.modules.feeds.get(path):
            sources = (self.seen_from(at, coupling.source) for at, coupling in feeds)
            return joined(sources, " or ")
        if given := self.survey.given(path):
            return self.seen_from(path[: given[0]], given[1])
        return code(PHRASES.formula(variable.value))

    def seen_from(self, place: Path, term: Term) -> Text:
        """A formula in the names of a network further out."""
        if not any(isinstance(part, terms.Name | terms.Whole) for part in terms.walk(term)):
            return code(PHRASES.formula(term))
        return code(PHRASES.formula(term)), " ", faint(f"in {self.survey.kind_at[place].title}")

    def components(self) -> Table:
        rows: list[tuple[Text, ...]] = []
        for part in self.own:
            if isinstance(part, spec.Component):
                kind = self.survey.kind_at[*self.places[0], part.name]
                what: Text = link(kind.title, kind.anchor)
                if part.size is not None:
                    what = "A population of ", what, ", at first ", code(PHRASES.formula(part.size))
                values = lines(*map(code, PHRASES.values(part.values)))
                rows.append((self.named(part), what, values, self.source(part)))
            elif isinstance(part, spec.Links):
                rules = lines(*PHRASES.linking(part), *PHRASES.newcomers(part))
                what = "Links among ", code(part.population)
                rows.append((self.named(part), what, rules, self.source(part)))
        return table(["Name", "Is", "With", "Source"], rows)

    def blocks(self) -> Table:
        rows = [
            (
                self.named(b),
                b.kind,
                lines(*map(code, PHRASES.settings(b, self.kind))),
                self.source(b),
            )
            for b in self.own
            if isinstance(b, spec.Block) and not is_connector(self.kind, b)
        ]
        return table(["Name", "Is", "Settings", "Source"], rows)

    def equations(self) -> Table:
        rows: list[tuple[Text, ...]] = []
        for element in self.own:
            formula: Text = ""
            if isinstance(element, spec.Flow):
                during = "" if element.during is None else PHRASES.during(element.during)
                formula = lines(code(PHRASES.formula(element.rate)), faint(during))
            elif isinstance(element, spec.Variable) and element.kind in ("aux", "output"):
                formula = code(PHRASES.formula(element.value))
            elif isinstance(element, spec.Mode) and element.invariant is not sympy.true:
                formula = faint("must keep"), " ", code(PHRASES.formula(element.invariant))
            elif element.name in self.kind.moving_stocks:
                rows.append((code(f"d({element.name})/dt"), self.change(element.name), "", ""))
            if formula:
                unit = getattr(element, "unit", None) or ""
                rows.append((self.named(element), formula, unit, self.source(element)))
        return table(["Name", "Equation", "Unit", "Source"], rows)

    def change(self, stock: str) -> Text:
        flows = sorted(self.kind.flows_of[stock], key=lambda flow: -flow[1])
        total = " ".join(f"{'+' if sign > 0 else '−'} {name}" for name, sign in flows)
        rates = [
            (faint("plus " * bool(flows) + f"in mode {name}:"), " ", code(PHRASES.formula(rate)))
            for name, mode in self.kind.modes.items()
            if (rate := mode.rates.get(stock)) is not None
        ]
        return lines(code(total.removeprefix("+ ")), *rates)

    def edges(self) -> Table:
        rows = []
        for edge in (element for element in self.own if isinstance(element, spec.Edge)):
            labels = PHRASES.labels(edge, self.kind)
            when = [*labels["Trans"], *(f"if {test}" for test in labels.get("Only if", ()))]
            then = [f"send {message}" for message in labels["Out"]]
            then += [*labels["Reset"], *labels.get("Do", ()), *labels.get("Action", ())]
            cells = lines(*map(code, when)), lines(*map(code, then)), labels.get("Order", "")
            rows.append((self.named(edge), self.route(edge), *cells, self.source(edge)))
        return table(["Name", "Modes", "When", "Then", "Order", "Source"], rows)

    def route(self, edge: spec.Edge) -> Text:
        if edge.source is None and not edge.targets:
            return faint("any") if len(self.kind.modes) > 1 else ""
        chances = PHRASES.chances(edge).items()
        targets = " or ".join(f"{mode} ({p})" if p else mode for mode, p in chances)
        return f"{edge.source or 'any'} → {targets}" if targets else f"stays in {edge.source}"

    def couplings(self) -> Table:
        rows = [
            (self.named(c), *map(code, PHRASES.ends(c)), lines(*PHRASES.options(c)), self.source(c))
            for c in self.own
            if isinstance(c, spec.Coupling)
        ]
        return table(["Name", "From", "To", "How", "Source"], rows)


def _limits(variable: spec.Variable) -> str:
    stated = " to ".join(map(PHRASES.number, variable.range or ()))
    return ", ".join(filter(None, [stated, "stops at 0" * variable.non_negative]))
