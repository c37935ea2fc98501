"""Gives each cell of a stock, a flow, an auxiliary or a graphical function its value."""

import math
import re

import numpy as np

from habm.formalism.errors import ModelError
from habm.formalism.expressions import Formula, number
from habm.formalism.functions import maximum, now
from habm.importers.equations.syntax import Listed, Name, Node
from habm.importers.equations.tables import Reading, Table
from habm.importers.xmile import conveyors
from habm.importers.xmile.document import Element
from habm.importers.xmile.scopes import Index, Variable
from habm.importers.xmile.sites import XmileSite

_READINGS: dict[str, Reading] = {
    "continuous": "linear",
    "extrapolate": "extended",
    "discrete": "backward",
}


def define(variable: Variable, index: Index) -> None:
    site, element = XmileSite.of(variable, index), variable.element
    cell, own = site.cell, _entries(variable).get(index, element)
    if variable.source:
        cell.value = site.read(variable.source, Name(variable.source.title))
        return
    _refuse_the_unknown(site, element)
    if own is not element:
        _refuse_the_unknown(site, own)
        _refuse_own_belt(site, variable, own)
    if variable.conveyor:
        cell.sort = "flow"
        if not cell.is_non_negative:  # the conveyor has yet to give it a rate, which will vary
            cell.value = now
        return
    graph = element if element.tag == "gf" else own.find("gf") or element.find("gf")
    if graph and element.tag == "stock":
        raise site.mistake("is a stock with a graphical function, which habm cannot import.")
    cell.table = _table(site, graph) if graph else None
    written = own if own.text_of("eqn") else element
    if cell.table and not written.text_of("eqn").strip("?"):
        cell.sort = "table"
        return
    equation = _equation(site, variable, written, index)
    if element.tag == "stock":
        _stock(site, variable, own, equation)
        return
    is_one_way = element.tag == "flow" and _is_non_negative(variable, own)
    if element.tag == "aux" and not cell.table:
        site.equation = equation
        site.define()
    else:
        value = site.value(equation)
        value = cell.table.at(value) if cell.table else value
        cell.value = maximum(value, 0) if is_one_way else number(value)
        cell.is_non_negative = is_one_way
        cell.sort = "flow" if element.tag == "flow" else "aux"
    if (first := own.find("init_eqn") or element.find("init_eqn")) and first.text:
        cell.at_start = site.given(first)
        cell.sort, cell.is_constant = "aux" if cell.is_constant else cell.sort, False


def _refuse_the_unknown(site: XmileSite, element: Element) -> None:
    for tag in "queue", "oven", "leak_integers", "overflow", "multiplier":
        if element.find(tag):
            raise site.mistake(f"has <{tag}>, which habm cannot import.")
    for event in element.all("event_poster", "threshold", "event"):
        if event.get("sim_action") == "stop":
            raise site.mistake(
                "has an event that stops the run. Take it away, and give simulate a stop=."
            )


def _refuse_own_belt(site: XmileSite, variable: Variable, own: Element) -> None:
    """The cells of a conveyor share its settings, its outflows and the fractions of its leaks."""
    shared = variable.element
    if (
        own.find("conveyor")
        or own.find("leak")
        or (shared.find("conveyor") and own.find("outflow"))
        or (shared.find("leak") and not shared.text_of("leak") and own.text_of("eqn"))
    ):
        raise site.mistake(
            "is a conveyor or a leak with settings in its <element>, which habm cannot import."
        )


def _entries(variable: Variable) -> dict[Index, Element]:
    """The cells that have an <element> of their own."""

    def make() -> dict[Index, Element]:
        entries = {}
        for entry in variable.element.all("element"):
            labels = re.findall(r'(?:"[^"]*"|[^,"])+', entry.get("subscript"))
            found = [
                dimension.find(label)
                for dimension, label in zip(variable.dimensions, labels, strict=False)
            ]
            index = tuple(position for position in found if position is not None)
            if not len(index) == len(labels) == len(variable.dimensions) or index in entries:
                problem = (
                    "two equations for" if index in entries else "an equation for, but no element,"
                )
                raise ModelError(
                    f"'{variable.title}' has {problem} [{entry.get('subscript')}].", entry.location
                )
            entries[index] = entry
        return entries

    return variable.scope.context.draft.shared(variable, make)


def _equation(site: XmileSite, variable: Variable, holder: Element, index: Index) -> Node:
    """Vensim writes an array as one list of numbers, or as one <eqn> after another."""
    context, count = variable.scope.context, len(variable.cells)
    equations = context.draft.shared((holder, "eqn"), lambda: list(holder.all("eqn")))
    if not equations:
        raise site.mistake("has no equation. Give it one.")
    position = int(np.ravel_multi_index(index, [*map(len, variable.dimensions)])) if index else 0
    if len(equations) not in (1, count):
        raise site.mistake(f"is one of {count} cells, but there are {len(equations)} equations.")
    node = context.parse(equations[position if equations[1:] else 0], variable.title)
    if isinstance(node, Listed) and variable.element.find("conveyor") is None:
        if len(node.items) != count:
            raise site.mistake(f"is one of {count} cells, but there are {len(node.items)} numbers.")
        return node.items[position]
    return node


def _stock(site: XmileSite, variable: Variable, own: Element, equation: Node) -> None:
    """``own`` is the cell's <element>, or else the stock's. Its flows replace the stock's."""
    cell, element = site.cell, variable.element
    cell.sort = "stock"
    flows: list[tuple[int, Variable, Formula]] = []
    for sign, tag in (1, "inflow"), (-1, "outflow"):
        for end in (own if own.find(tag) else element).all(tag):
            if (flow := variable.scope.find(end.text)) is None:
                raise site.mistake(f"has the {tag} '{end.text}', which is not defined.")
            flows.append((sign, flow, site.read(flow, Name(flow.title))))
    cell.pipes = [(sign, rate) for sign, _, rate in flows]
    if belt := element.find("conveyor"):
        conveyors.define(site, belt, equation, flows)
    else:
        cell.value, cell.is_non_negative = site.value(equation), _is_non_negative(variable, own)


def _is_non_negative(variable: Variable, own: Element) -> bool:
    """The variable has the last word, then its model, then the file."""
    tag, scope = variable.element.tag, variable.scope
    said = [own.find("non_negative"), variable.element.find("non_negative")]
    for holder in scope.body, scope.context.root:
        said += [
            holder.find("behavior", tag, "non_negative"),
            holder.find("behavior", "non_negative"),
        ]
    return next((each.text.lower() != "false" for each in said if each), False)


def _table(site: XmileSite, graph: Element) -> Table:
    if graph.find("ypts") is None and (named := site.scope.find(graph.get("name"))):
        graph = named.element if named.element.tag == "gf" else graph
    return site.draft.shared((graph, "table"), lambda: _points(site, graph))


def _points(site: XmileSite, graph: Element) -> Table:
    def numbers(texts: list[str]) -> list[float]:
        try:
            values = [float(text) for text in texts]
        except ValueError:
            values = []
        if not values or not all(map(math.isfinite, values)):
            raise site.mistake(
                "has a graphical function whose points are missing, or are not numbers."
            )
        return values

    def listed(tag: str) -> list[float]:
        points = graph.find(tag)
        separator = points and points.attributes.get("sep") or ","
        return numbers(graph.text_of(tag).strip(separator).split(separator))

    ys, scale = listed("ypts"), graph.find("xscale")
    if graph.find("xpts") or scale is None:
        xs = listed("xpts")
    else:
        low, high = numbers([scale.get("min"), scale.get("max")])
        xs = [low + (high - low) * n / max(len(ys) - 1, 1) for n in range(len(ys))]
    sort = "discrete" if graph.says("discrete") else graph.get("type", "continuous").lower()
    if len(xs) != len(ys) or sort not in _READINGS:
        problem = (
            f"{len(xs)} x and {len(ys)} y" if sort in _READINGS else f"the unknown type '{sort}'"
        )
        raise site.mistake(f"has a graphical function with {problem}.")
    return Table.of(zip(xs, ys, strict=True), _READINGS[sort])
