"""The formal definition of a model: its tuples, written out."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import sympy
from attrs import evolve, frozen

from habm.diagrams.subjects import (
    DISCRETE,
    Showable,
    Subject,
    Titles,
    guard_function,
    is_connector,
    subjects,
)
from habm.formalism import specification as spec
from habm.formalism.terms import Name, Term, build
from habm.phrasing.notation import LATEX, PLAIN, Notation
from habm.phrasing.phrases import Phrases

# Lines, each of which may be followed by an outline of its own, one level further in.
Outline: TypeAlias = Sequence["str | Outline"]

_WIDTH = 72  # characters that fit across a LaTeX article


@frozen(repr=False)
class Description:
    """A model as mathematics. It prints as ``text``, and a notebook typesets it."""

    text: str
    _rows: Sequence[str]  # in LaTeX

    @property
    def latex(self) -> str:
        """An ``align*`` environment, for a document that uses amsmath."""
        rows = " \\\\\n".join("&" + row for row in self._rows)
        return f"\\begin{{align*}}\n{rows}\n\\end{{align*}}"

    def __repr__(self) -> str:
        return self.text

    def __contains__(self, text: str) -> bool:
        return text in self.text

    def _repr_markdown_(self) -> str:
        # A formula for each row, because MathJax gives up on one of more than 5 kB.
        return "  \n".join(rf"$\displaystyle {row}{{}}$" if row else "" for row in self._rows)


def describe(model: Showable) -> Description:
    """The formal definition of a class, a configured copy or a network's ``executive``.

    That of a network is followed by the definition of each kind within it, and then by the parts
    of each block.
    """
    shown, is_executive = subjects(model), isinstance(model, spec.Executive)
    lines = [
        line for each in passages(shown, LATEX, is_executive) for line in [(0, ""), *each.lines]
    ]
    rows = [
        r"\quad " * (depth + (2 if position else 0)) + piece
        for depth, line in lines[1:]
        for position, piece in enumerate(_break_latex(line))
    ]
    text = "\n\n".join(each.text for each in passages(shown, PLAIN, is_executive))
    return Description(text, tuple(rows))


class Passage(NamedTuple):
    """The definition of a kind, or of the parts of one of its blocks."""

    subject: Subject
    block: spec.Block | None
    lines: list[tuple[int, str]]  # each with its depth

    @property
    def text(self) -> str:
        return "\n".join("  " * depth + line for depth, line in self.lines)


def passages(
    shown: Sequence[Subject], notation: Notation, is_executive: bool = False
) -> Iterator[Passage]:
    """What the modeller wrote comes first, then its blocks, and then the kinds within those."""
    titles = {subject.kind: subject.title for subject in shown}
    appendix: list[Passage] = []
    for position, subject in enumerate(shown):
        kind, definition = subject.kind, _Definition(notation, subject, titles)
        if is_executive:
            outline = definition.executive()
        else:
            outline = definition.network() if kind.is_network else definition.entity()
        yield Passage(subject, None, [*_flatten(outline)])
        for block in kind.blocks.values():
            if not kind.block_of(block.name) and not is_connector(kind, block):
                parts = _Definition(notation, subject, titles, block).parts()
                appendix.append(Passage(subject, block, [*_flatten(parts)]))
        if all(later.is_in_block for later in shown[position + 1 :]):
            yield from appendix
            appendix = []


def _flatten(outline: Outline, depth: int = 0) -> Iterator[tuple[int, str]]:
    for item in outline:
        if isinstance(item, str):
            yield depth, item
        else:
            yield from _flatten(item, depth + 1)


def _break_latex(line: str) -> Iterator[str]:
    """Break a long line at spaces that are outside all braces and sized brackets."""
    start = depth = width = 0
    for token in re.finditer(r"\\[a-zA-Z]+|\\?.", line):
        depth += (token[0] in ("{", r"\left")) - (token[0] in ("}", r"\right"))
        width += token[0] not in ("{", "}", r"\text", r"\textbf", r"\mathit")
        if token[0] in (" ", r"\ ") and depth == 0 and width > _WIDTH - 8:
            yield line[start : token.start()] + "{}"
            start, width = token.end(), 0
    yield line[start:]


class _Definition(Phrases):
    """Of the elements that are parts of one block, or of none."""

    def __init__(
        self, notation: Notation, subject: Subject, titles: Titles, block: spec.Block | None = None
    ) -> None:
        super().__init__(notation)
        self.subject, self.whole, self.titles, self.block = subject, subject.kind, titles, block
        elements = {
            name: element
            for name, element in self.whole.elements.items()
            if (None if isinstance(element, spec.Mode) else self.whole.block_of(name)) is block
        }
        self.kind = evolve(self.whole, elements=elements)

    def entity(self) -> Outline:
        title = self.name(self.subject.title)
        return [
            self.heading("Entity {} = (X, Y, P, Q, V, S, Init, f, Inv, Guard, E)", title),
            [
                *self.doc(self.kind),
                *self.horizon(self.kind),
                *self.interface(),
                *self.body(),
                *self.blocks(),
            ],
        ]

    def executive(self, within: bool = False) -> Outline:
        title = self.name(self.subject.title, "executive")
        return [
            self.heading("Executive {} = (X, Y, P, Q, V, S, Init, f, Inv, Guard, E)", title),
            [*([] if within else self.interface()), *self.body(), *self.blocks()],
        ]

    def network(self) -> Outline:
        kind = self.kind
        return [
            self.heading("Network {} = (X, Y, C, L, Ze, Zc, Exec)", self.name(self.subject.title)),
            [
                *self.doc(kind),
                *self.horizon(kind),
                *self.interface(),
                *self.structure(),
                *self.executive(within=True),
            ],
        ]

    def structure(self) -> Outline:
        kind = self.kind
        return [
            *self.section("Components C", map(self.component, kind.components.values())),
            *self.section("Links L", map(self.links, kind.links.values())),
            *self.section("Event interface maps Ze", map(self.map, kind.event_maps.values())),
            *self.section("Continuous interface maps Zc", map(self.map, kind.signal_maps.values())),
        ]

    def blocks(self) -> Outline:
        """They are no part of the tuple: each stands for elements that it adds to the others."""
        blocks = self.kind.blocks.values()
        heading = "Blocks, whose parts are defined below"
        return self.section(heading, map(self.summary, blocks)) if blocks else []

    def summary(self, block: spec.Block) -> Outline:
        arrows = [
            self.fill("{} → {}", *map(self.name, (start, end)))
            + (self.fill(" ({})", self.words(label)) if label else "")
            for start, label, end in block.arrows
        ]
        line = self.fill("{}: {}", self.name(block.name), self.name(block.kind))
        return self.entry(block, line, *self.settings(block, self.whole), *arrows)

    def parts(self) -> Outline:
        assert self.block
        names = self.name(self.subject.title, self.block.name), self.name(self.block.kind)
        sections = [*self.interface(), *self.structure(), *self.body()]
        return [self.heading("Parts of the block {}: {}", *names), sections or [self.fill("none")]]

    def heading(self, template: str, *parts: str) -> str:
        return self.notation.strong(self.fill(template, *parts))

    def section(self, heading: str, entries: Iterable[Outline]) -> Outline:
        lines = [line for entry in entries for line in entry]
        title = self.heading(heading)
        if lines:
            return [title, lines]
        return [] if self.block or self.subject.is_in_block else [self.fill("{}: none", title)]

    def doc(self, element: spec.Element) -> list[str]:
        return [self.words(line) for line in textwrap.wrap(element.doc or "", _WIDTH)]

    def entry(self, element: spec.Element, line: str, *details: str) -> Outline:
        return [line, [*self.doc(element), *details]]

    def variables(self, *kinds: spec.VariableKind, template: str = "{}") -> list[Outline]:
        variables = self.kind.variables_of(*kinds)
        return [self.entry(v, self.fill(template, self.variable(v))) for v in variables]

    def interface(self) -> Outline:
        def ports(direction: str) -> list[Outline]:
            chosen = [port for port in self.kind.ports.values() if port.direction == direction]
            return [self.entry(port, self.fill("event: {}", self.port(port))) for port in chosen]

        inputs = self.variables("input", template="continuous: {} unless coupled")
        outputs = self.variables("output", template="continuous: {}")
        return [
            *self.section("Inputs X", ports("in") + inputs),
            *self.section("Outputs Y", ports("out") + outputs),
        ]

    def body(self) -> Outline:
        kind = self.kind
        modes = {} if self.block else kind.modes
        initial = [self.equation(("mode",), self.subject.initial_mode)] if modes else []
        initial += map(self.variable, kind.variables_of(*DISCRETE, "stock"))
        invariants = [
            self.fill("{}: {}", self.within([name]), self.formula(mode.invariant))
            for name, mode in modes.items()
            if mode.invariant is not sympy.true
        ]
        guards = [
            self.fill("{}, {} ↦ {}", *self.guard(event, edges))
            for event, edges in guard_function(kind).items()
        ]
        return [
            *self.section("Parameters P", self.variables("param", "draw")),
            *self.section("Discrete states Q", map(self.mode, modes.values())),
            *self.section("Discrete variables V", self.declared(*DISCRETE)),
            *self.section("Stocks S", self.declared("stock")),
            *self.section("Initial state Init", [initial]),
            *self.section("SD equations f", self.equations()),
            *self.section("Invariants Inv", [invariants]),
            *self.section("Guard function", [guards]),
            *self.section("Edges E", map(self.edge, kind.edges.values())),
        ]

    def mode(self, mode: spec.Mode) -> Outline:
        template = "{} (final)" if mode.final else "{}" if mode.declared else "{} (the only one)"
        return self.entry(mode, self.fill(template, self.name(mode.name)))

    def declared(self, *kinds: spec.VariableKind) -> Iterator[Outline]:
        templates = {
            "ref": "{}: an entity or nobody",
            "queue": "{}: a queue of entities",
            "observations": "{}: the numbers observed so far",
        }
        for variable in self.kind.variables_of(*kinds):
            line = self.fill(templates.get(variable.kind, "{}"), self.name(variable.name))
            yield self.entry(variable, self.with_unit(line, variable.unit))

    def equations(self) -> Iterator[Outline]:
        yield from self.variables("aux")
        for flow in self.kind.flows.values():
            line = self.with_unit(self.equation((flow.name,), flow.rate), flow.unit)
            if flow.during is not None:
                line = self.fill("{}, {}", line, self.during(flow.during))
            yield self.entry(flow, line)
        running = [name for name, mode in self.kind.modes.items() if not mode.final]
        alike: dict[tuple[str, ...], list[str]] = {}
        for name in running:
            alike.setdefault(self.derivatives(self.kind.modes[name]), []).append(name)
        for derivatives, modes in alike.items():
            if derivatives and len(running) == 1:
                yield derivatives
            elif derivatives:
                yield [self.fill("{}:", self.within(modes)), derivatives]

    def derivatives(self, mode: spec.Mode) -> tuple[str, ...]:
        """For each stock: its inflows, less its outflows, plus the mode's rate."""
        stocks = [stock.name for stock in self.kind.variables_of("stock")]
        gains: dict[str | None, list[Term]] = defaultdict(list)
        flows = [f for f in self.whole.flows.values() if f.during is None or mode.name in f.during]
        for flow in flows:
            gains[flow.target].append(Name((flow.name,)))
        for flow in flows:
            gains[flow.source].append(build(sympy.Mul, sympy.S.NegativeOne, Name((flow.name,))))
        for stock, rate in mode.rates.items():
            gains[stock].append(rate)
        return tuple(
            self.fill("{} = {}", self.notation.derivative(self.name(stock)), self.sum(gains[stock]))
            for stock in stocks
        )

    def sum(self, parts: list[Term]) -> str:
        if len(parts) > 1:
            return self.formula(build(sympy.Add, *parts))
        return self.formula(parts[0]) if parts else "0"

    def edge(self, edge: spec.Edge) -> Outline:
        targets = [
            self.fill("{} with probability {}", self.name(mode), p) if p else self.name(mode)
            for mode, p in self.chances(edge).items()
        ]
        if edge.source is None and targets:
            route = self.fill("every mode → {}", self.commas(targets))
        elif edge.source is None:
            route = self.fill("stays, in every mode")
        elif targets:
            route = self.fill("{} → {}", self.name(edge.source), self.commas(targets))
        else:
            route = self.fill("stays in {}", self.name(edge.source))
        labels: list[str | Outline] = []
        for heading, lines in self.labels(edge, self.whole).items():
            if len(lines) > 1:
                labels += [self.fill(heading + ":"), lines]
            else:
                labels.append(self.fill(heading + ": {}", lines[0] if lines else self.fill("∅")))
        return [self.fill("{}: {}", self.name(edge.name), route), [*self.doc(edge), *labels]]

    def component(self, component: spec.Component) -> Outline:
        kind = self.name(self.titles[component.kind])
        if component.size is not None:
            size = self.formula(component.size)
            kind = self.fill("a population of {}, initially {}", kind, size)
        line = self.fill("{}: {}", self.name(component.name), kind)
        return self.entry(component, line, *self.values(component.values))

    def links(self, links: spec.Links) -> Outline:
        rule, *facts = self.linking(links)
        line = self.fill("{}: among {}, {}", *map(self.name, (links.name, links.population)), rule)
        return self.entry(links, line, *facts, *self.newcomers(links))

    def map(self, coupling: spec.Coupling) -> Outline:
        line = self.fill("{}: {} → {}", self.name(coupling.name), *self.ends(coupling))
        return self.entry(coupling, line, *self.options(coupling))
