"""Which of the six hybrid designs a model appears to be."""

from typing import NamedTuple

import networkx as nx

from habm.diagrams.modules import METHODS
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.linking.modules import Method, Module
from habm.reporting.survey import Survey

SINGLE = "single method"
_HELD = {"SD": "stocks and flows of its own", "DES": "a process of its own"}
_LEAD = 3  # how many times more parts a method has than one that only enriches it


class Design(NamedTuple):
    name: str
    reason: str


def methods_of(survey: Survey) -> list[Method]:
    used = {module.method for module in survey.contents}
    return [method for method in METHODS if method in used and method != "executive"]


def design_of(survey: Survey) -> Design:
    """The designs shade into each other, so the most particular sign decides."""
    methods = methods_of(survey)
    if len(methods) < 2:
        used = f"Its modules all use one method: {METHODS[methods[0]]}." if methods else ""
        return Design(SINGLE, used or "It has no stocks, agents or process.")
    if population := _switched(survey):
        reason = f"On guards, '{population}' is made from stocks and put back into them."
        return Design("dynamically switching", reason)

    title = survey.title
    modules = [module for module in survey.contents if module.method != "executive"]
    pairs = [(a, b) for a in modules for b in modules if a.method != b.method]
    for inner, outer in pairs:
        is_inside = inner.place[: len(outer.place)] == outer.place
        if is_inside and outer.method == "ABM" and survey.modules.is_member(outer.place):
            held = _HELD[inner.method] if inner.place == outer.place else title(inner)
            return Design("integration", f"Each agent of {title(outer)} holds {held}.")
    flows = nx.DiGraph([(row.sender, row.receiver) for row in survey.links])
    flows.add_nodes_from(map(survey.modules.title, modules))
    reached = {name: nx.descendants(flows, name) for name in flows}

    def informs(sender: Module, receiver: Module) -> bool:
        return survey.modules.title(receiver) in reached[survey.modules.title(sender)]

    if not (one_way := [pair for pair in pairs if informs(*pair)]):
        return Design("parallel", "No information passes between modules of different methods.")
    if not (both_ways := [(a, b) for a, b in one_way if informs(b, a)]):
        sender, receiver = map(title, one_way[0])
        return Design(
            "sequential",
            f"{sender} informs {receiver} and hears nothing back, so they could run in turn.",
        )
    for a, b in both_ways:
        if a.place == b.place and _size(survey, a) >= _LEAD * _size(survey, b):
            return Design("enrichment", f"{title(b)} is a small part, written into {title(a)}.")
    if woven := [(a, b) for a, b in both_ways if a.place == b.place]:
        one, other = map(title, woven[0])
        return Design("integration", f"{one} and {other} are one entity, and read each other.")
    one, other = map(title, both_ways[0])
    return Design("interaction", f"{one} and {other} are distinct, and each informs the other.")


def _size(survey: Survey, module: Module) -> int:
    """Its stocks, modes and stages. A block with no settings only joins others."""
    parts = [
        element
        for element in survey.contents[module]
        if isinstance(element, spec.Mode)
        or (isinstance(element, spec.Block) and not element.arrows)
        or getattr(element, "kind", None) == "stock"
    ]
    return max(len(parts), 1)


def _switched(survey: Survey) -> str | None:
    """A population that one guard makes from a stock, and that another puts back into it.

    To make one agent at a time, as the block `Generate` does, is a flow and no switch.
    """
    for place in survey.places:
        kind = survey.modules.kinds[place]
        steps = [
            (step.kind, _population_of(step), stock)
            for edge in kind.edges.values()
            if any(event.kind in ("guard", "becomes") for event in edge.events)
            if getattr(kind.block_of(edge.name), "kind", "") not in ("Generate", "Absorb")
            for stock in edge.reset
            if kind.variables[stock].kind == "stock"
            for step in edge.do
            if step.amount != 1
        ]
        for operation, population, stock in steps:
            if population and operation == "destroy" and ("create", population, stock) in steps:
                return ".".join((*place, population))
    return None


def _population_of(step: spec.Operation) -> str | None:
    picks = (ref.args[1] for ref in step.refs if isinstance(ref, terms.Aggregate))
    return step.subject or next((".".join(members.value) for members in picks), None)
