"""The stock and flow diagram: names in the picture, and their equations below it.

A large one is dealt onto sheets. What a sheet reads from elsewhere stands on it as a shadow.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator

import networkx as nx
import sympy
from attrs import Factory, define, evolve

from habm.diagrams.dynamics import UNSAID
from habm.diagrams.graph import (
    ArrowRole,
    Figure,
    Line,
    Node,
    NodeRole,
    Panel,
    name_lines,
    notes,
    tables,
)
from habm.diagrams.labels import definition, mode_rates, say, variable_row
from habm.diagrams.subjects import Subject, paths_read
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Term

MOST_SKETCHED = 400  # names in an entity; laying pipes on a grid takes too long for more
_MOST_READ, _MOST_LINKS = 12, 80  # arrows to one name, and on one sheet
_MOST_ON_ONE, _MOST_ON_EACH = 44, 32  # names: if there is one sheet, and if there are several
_MOST_STOCKS = 12  # that are joined by pipes, on a sheet
_MOST_PARAMS = 24  # drawn on a sheet; with more, all are left to the equations
_LONGEST_TRANSFER = 30  # parts of a reset in which a like amount is looked for
_EQUATIONS = {"stock": "starts at {}", "input": "an input, {} unless coupled"}


@define(eq=False)
class _Item:
    """A stock, a flow or a variable."""

    name: str
    role: NodeRole
    equation: str
    reads: list[str] = Factory(list)
    ends: tuple[str | None, str | None] = (None, None)  # of a pipe
    pipe: ArrowRole = "conduit"
    sets: list[str] = Factory(list)  # the stocks that an edge resets


def stock_flow_figure(subject: Subject) -> Figure | None:
    if all(spec.is_private(stock.name) for stock in subject.shown.variables_of("stock")):
        return None
    return Figure(subject.heading("Stocks and flows"), [], sketches(subject, is_alone=True))


def sketches(subject: Subject, is_alone: bool) -> list[Panel]:
    """Alone, it has only what bears on the stocks, but also the resets and the params' values."""
    items = _Items(subject, is_alone)
    sheets = _dealt(items.all)
    order = {item: number for number, item in enumerate(items.all)}
    panels = [items.panel(sorted(sheet, key=order.__getitem__)) for sheet in sheets]
    for number, panel in enumerate(panels if panels[1:] else (), start=1):
        panel.title = f"Sheet {number} of {len(panels)}"
    return panels if len(items.all) <= MOST_SKETCHED else [p.for_graphviz() for p in panels]


class _Items:
    def __init__(self, subject: Subject, is_alone: bool) -> None:
        self.subject, self.kind, self.is_alone = subject, subject.shown, is_alone
        found = [*self._variables(), *self._flows(), *(self._resets() if is_alone else ())]
        self.all = [item for item in found if not self._is_hidden(item.name)]
        if is_alone:
            self.all = _bearing_on_stocks(self.all)

    def _is_hidden(self, name: str) -> bool:
        return name.startswith("_")

    def _spelled_out(self, term: Term) -> Term:
        """A hidden block, such as the SMOOTH in an imported formula, is written as a function."""

        def rule(part: Term) -> Term | None:
            name = part.value[0].partition(".")[0] if isinstance(part, terms.Name) else ""
            if not (self._is_hidden(name) and (block := self.subject.redrawn.get(name))):
                return None
            given = {key: self._spelled_out(value) for key, value in block.settings.items()}
            settings = say.settings(evolve(block, settings=given), self.subject.kind)
            return terms.Name((f"{block.kind}({say.commas(settings)})",))

        return terms.rewrite(term, rule)

    def _variables(self) -> Iterator[_Item]:
        for variable in self.kind.variables_of("stock", "input", "aux", "output"):
            written = evolve(variable, value=self._spelled_out(variable.value))
            name, is_stock, read = variable.name, variable.kind == "stock", [variable.value]
            if block := self.subject.redrawn.get(name):
                text = f"{block.kind}: {say.commas(say.settings(block, self.subject.kind))}"
                text = say.with_unit(text, variable.unit)
                read = [v for key, v in block.settings.items() if key not in ("inflow", "initial")]
            else:
                value = say.with_unit(say.formula(written.value), variable.unit)
                text = _EQUATIONS.get(variable.kind, "").format(value) or definition(written)
                text += ", stops at 0" * variable.non_negative
                read = [] if is_stock else read
            role: NodeRole = (
                "stock" if is_stock else "quantity" if variable.kind == "aux" else "signal"
            )
            yield _Item(name, role, text, self._reads(*read))

    def _flows(self) -> Iterator[_Item]:
        for flow in self.kind.flows.values():
            rate = say.formula(self._spelled_out(flow.rate))
            text = "as its block decides" if flow.rate == UNSAID else f"= {rate}"
            text = say.with_unit(text, flow.unit)
            text += "" if flow.during is None else f", {say.during(flow.during)}"
            source, target = (
                None if end is None or self._is_hidden(end) else self.subject.standing_for(end)
                for end in (flow.source, flow.target)
            )
            role: NodeRole = "tap" if source or target else "quantity"
            yield _Item(flow.name, role, text, self._reads(flow.rate), (source, target))
        rates = mode_rates(self.kind)
        formulas = Counter(stock for stock, _ in rates)
        for (stock, text), (term, modes) in rates.items():
            during = f", {say.during(tuple(modes))}" * (len(self.kind.modes) > 1)
            name = f"change of {stock}" + f" ({modes[0]})" * (formulas[stock] > 1)
            yield _Item(name, "tap", f"= {text}{during}", self._reads(term), (None, stock))

    def _resets(self) -> Iterator[_Item]:
        stocks = {stock.name for stock in self.kind.variables_of("stock")}
        for edge in self.kind.edges.values():
            resets = {n: v for n, v in edge.reset.items() if n in stocks and not self._is_hidden(n)}
            for source, target in _transfers(resets):
                moved = {end: resets.pop(end) for end in (source, target)}
                item = self._reset(edge, moved)
                yield evolve(item, role="tap", ends=(source, target), pipe="transfer", sets=[])
            if resets:
                yield self._reset(edge, resets)

    def _reset(self, edge: spec.Edge, resets: dict[str, Term]) -> _Item:
        when = " or ".join(map(say.event, edge.events))
        when += "" if edge.only_if is sympy.true else f", only if {say.formula(edge.only_if)}"
        if edge.source and len(self.kind.modes) > 1:
            when = f"{say.within([edge.source])}, {when}"
        changes = say.commas(f"{name} := {say.formula(value)}" for name, value in resets.items())
        arguments = [argument for event in edge.events for argument in event.arguments]
        read = self._reads(*resets.values(), *arguments, edge.only_if)
        read = [name for name in read if name not in resets]
        return _Item(edge.name, "event", f"{when}: {changes}", read, sets=[*resets])

    def _reads(self, *read: Term) -> list[str]:
        """Through whatever is hidden, to what that reads in turn."""
        kind, found = self.subject.kind, dict.fromkeys(paths_read(*read))
        pending = list(found)
        for name, *inner in pending:  # grows as it is read
            if self._is_hidden(name) and not inner:
                behind = [terms.Name((flow,)) for flow, _ in kind.flows_of.get(name, ())]
                variable = kind.variables.get(name)
                behind += [variable.value] if variable and variable.kind != "stock" else []
                behind += [kind.flows[name].rate] if name in kind.flows else []
                pending += [path for path in paths_read(*behind) if path not in found]
                found |= dict.fromkeys(pending)
        implied = {UNSAID.value, *(path[:-1] for path in found)}  # a population, by its variable
        names = (self._known_as(path) for path in found if path not in implied)
        return [name for name in dict.fromkeys(names) if not self._is_hidden(name)]

    def _known_as(self, path: terms.Path) -> str:
        name = self.subject.standing_for(path[0])
        is_redrawn = name in self.subject.redrawn
        return name if is_redrawn or spec.is_private(".".join(path)) else ".".join(path)

    def _is_param(self, name: str) -> bool:
        variable = self.kind.variables.get(name) or self.subject.kind.variables.get(name)
        return variable is not None and variable.kind == "param"

    def _title(self, name: str) -> str:
        label = getattr(self.kind.elements.get(name), "label", None)
        return label or name.partition("._")[0]  # a private flow goes by the name of its block

    def _rows(self, name: str, equation: str) -> list[Line]:
        doc = notes(getattr(self.kind.elements.get(name), "doc", None))
        return [Line(equation, heading=self._title(name)), *(evolve(n, heading="") for n in doc)]

    def panel(self, items: list[_Item]) -> Panel:
        panel, subject = Panel("", "sketch"), self.subject
        nodes: dict[_Item, Node] = {}
        for item in items:
            lines = name_lines(self._title(item.name), "name" if item.role == "stock" else "plain")
            symbol = block.kind if (block := subject.redrawn.get(item.name)) else ""
            symbol *= item.role != "tap"
            is_untaken, tag = item.name in subject.untaken, subject.tag(item.name)
            nodes[item] = panel.add(
                item.role, *lines, is_untaken=is_untaken, symbol=symbol, tag=tag
            )
        named = {item.name: node for item, node in nodes.items()}

        def node_for(name: str | None) -> Node:
            if name is None:
                return panel.add("cloud")
            if self._is_param(name):  # anew beside each reader, so that no arrow is long
                return panel.add("constant", *name_lines(self._title(name), "plain"))
            if name not in named:
                lines = name_lines(f"‹{self._title(name)}›", "plain")
                named[name] = panel.add("shadow", *lines, tag=subject.tag(name))
            return named[name]

        params = [name for item in items for name in item.reads if self._is_param(name)]
        is_crowded = len(params) > _MOST_PARAMS or len(self.all) > _MOST_ON_EACH
        left_out = set(params) if is_crowded else set()
        reads = {i: [n for n in i.reads if n not in left_out and n != i.name] for i in items}
        drawn = {item: names for item, names in reads.items() if len(names) <= _MOST_READ}
        drawn = drawn if sum(map(len, drawn.values())) <= _MOST_LINKS else {}
        for item, node in nodes.items():
            if item.role == "tap":
                panel.connect(
                    [node_for(item.ends[0])], node, {node_for(item.ends[1]): ""}, item.pipe
                )
            for name in drawn.get(item, ()):
                panel.point(node_for(name), node, "influence")
            for name in item.sets:
                panel.point(node, node_for(name), "change")
        rows = [row for item in items for row in self._rows(item.name, item.equation)]
        rows += [Line("The params are left out of the picture.", "note")] * bool(left_out)
        if drawn != reads:
            rows.append(
                Line("Some formulas read too many names to have an arrow from each.", "note")
            )
        panel.below += tables(rows)
        known = {**subject.kind.variables, **self.kind.variables}
        starts = [known[item.name].value for item in items if item.role == "stock"]
        params += filter(self._is_param, self._reads(*starts))
        if params and self.is_alone:
            rows = [variable_row(known[name]) for name in known if name in params]
            panel.below += tables([Line("Parameters", "name"), *rows])
        return panel


def _transfers(resets: dict[str, Term]) -> list[tuple[str, str]]:
    """The pairs of stocks of which one loses just what the other gains."""
    changes = {
        name: sympy.expand(terms.rewrite(value, _plain).doit() - terms.Name((name,)))
        for name, value in resets.items()
        if len(resets) > 1 and len([*terms.walk(value)]) <= _LONGEST_TRANSFER
    }
    pairs: list[tuple[str, str]] = []
    for source, target in itertools.permutations(changes, 2):
        is_new = not {source, target} & {name for pair in pairs for name in pair}
        loss = changes[source]
        if is_new and loss.could_extract_minus_sign() and (loss + changes[target]).is_zero:
            pairs.append((source, target))
    return pairs


def _plain(term: Term) -> Term | None:
    """Whatever is not a sum or a product is one symbol. No two draws are the same."""
    if isinstance(term, sympy.Add | sympy.Mul | terms.Name) or term.is_Number:
        return None
    is_drawn = any(isinstance(part, terms.Random) for part in terms.walk(term))
    return sympy.Dummy() if is_drawn else sympy.Symbol(say.formula(term))


def _bearing_on_stocks(items: list[_Item]) -> list[_Item]:
    """The stocks and flows, all that they read, and all that reads them."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(item.name for item in items)
    graph.add_edges_from((name, item.name) for item in items for name in item.reads)
    core = [item.name for item in items if item.role in ("stock", "tap", "event")]
    kept = {n for way in (graph, graph.reverse()) for row in nx.bfs_layers(way, core) for n in row}
    return [item for item in items if item.name in kept]


def _dealt(items: list[_Item]) -> list[list[_Item]]:
    if len(items) <= _MOST_ON_ONE and len(_pieces(items)) == len(_joined(items)):
        return [items]
    sheets: list[list[_Item]] = []
    for group in _groups(items):
        together = [*sheets[-1], *group] if sheets else group
        names = {name for item in together for name in (item.name, *item.reads[:_MOST_READ])}
        is_small = len(group) <= 2  # and so of more use beside its readers than on a new sheet
        if sheets and len(names) <= (_MOST_ON_ONE if is_small else _MOST_ON_EACH):
            sheets[-1] = together
        else:
            sheets.append(group)
    return sheets


def _joined(items: list[_Item]) -> list[list[str]]:
    """The stocks that pipes join, each group in the order in which the pipes lead to them."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(item.name for item in items if item.role == "stock")
    graph.add_edges_from((a, b) for a, b in (item.ends for item in items) if a and b)
    groups, seen = [], set[str]()
    for first in graph:
        if first not in seen:
            groups.append(list(nx.bfs_tree(graph, first)))
            seen.update(groups[-1])
    return groups


def _pieces(items: list[_Item]) -> list[list[str]]:
    return [
        group[start : start + _MOST_STOCKS]
        for group in _joined(items)
        for start in range(0, len(group), _MOST_STOCKS)
    ]


def _groups(items: list[_Item]) -> Iterator[list[_Item]]:
    """Some stocks with their flows, then one by one what those read; at last all the rest."""
    left = dict.fromkeys(items)
    variables = {item.name: item for item in items if item.role in ("quantity", "signal")}
    by_stock: dict[str | None, list[_Item]] = {}
    for item in items:
        home = (
            item.name
            if item.role == "stock"
            else next(filter(None, [*item.ends, *item.sets]), None)
        )
        by_stock.setdefault(home, []).append(item)

    pieces = _pieces(items)
    piece_of = {stock: n for n, piece in enumerate(pieces) for stock in piece}
    # A value that is computed from stocks waits for the first of them.
    waits = {
        item: min((piece_of[name] for name in item.reads if name in piece_of), default=-1)
        for item in variables.values()
    }

    def upstream(group: Iterable[_Item], piece: int) -> Iterator[list[_Item]]:
        pending = list(group)
        for item in pending:  # grows as it is read
            for read in (variables.get(name) for name in item.reads):
                if read and read in left and waits[read] <= piece:
                    del left[read]
                    pending.append(read)
                    yield [read]

    for number, piece in enumerate(pieces):
        group = [item for stock in piece for item in by_stock.get(stock, ()) if item in left]
        for item in group:
            del left[item]
        yield group
        yield from upstream(group, number)
    yield from ([item] for item in left)
