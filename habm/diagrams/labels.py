"""The wording of variables, rates and edges that several views share."""

import sympy
from attrs import evolve

from habm.diagrams.graph import Line
from habm.diagrams.subjects import paths_read
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Term
from habm.phrasing.notation import BRIEF
from habm.phrasing.phrases import Phrases

say = Phrases(BRIEF)


def definition(variable: spec.Variable) -> str:
    """What follows the name of a computed value. After "=", a comparison would be hard to read."""
    is_condition = isinstance(variable.value, sympy.Rel | sympy.Not | terms.AllOf | terms.AnyOf)
    value = say.with_unit(say.formula(variable.value), variable.unit)
    return f"true if {value}" if is_condition else f"= {value}"


def variable_row(variable: spec.Variable) -> Line:
    return Line(say.variable(variable), remark=" ".join((variable.doc or "").split()))


def mode_rates(kind: spec.Specification) -> dict[tuple[str, str], tuple[Term, list[str]]]:
    """For each stock and formula: the rate, and the modes that give it."""
    rates: dict[tuple[str, str], tuple[Term, list[str]]] = {}
    for mode in kind.modes.values():
        for stock, rate in mode.rates.items():
            rates.setdefault((stock, say.formula(rate)), (rate, []))[1].append(mode.name)
    return rates


def is_signal_of_block(event: spec.Event) -> bool:
    """Whether a block offers it by name, as ``body.arrived``, and keeps its condition to itself."""
    return "." in (event.name or "") and any(spec.is_private(p[0]) for p in paths_read(event))


def edge_labels(edge: spec.Edge, kind: spec.Specification) -> dict[str, list[str]]:
    """What it asks of a block, by resetting private parts, takes one line for that block."""
    own: dict[str, Term] = {}
    asked: dict[str, list[str]] = {}
    for name, value in edge.reset.items():
        block, _, part = name.rpartition("._")
        if not block or kind.block_of(edge.name):
            own[name] = value
        elif not any(spec.is_private(path[0]) for path in paths_read(value)):
            is_word = isinstance(value, terms.Text)
            asked.setdefault(block, []).append(
                value.value if is_word else say.equation((part,), value)
            )
    labels = say.labels(evolve(edge, reset=own), kind)
    labels["Reset"] += [f"{block}: {say.commas(parts)}" for block, parts in asked.items()]
    for place, event in enumerate(edge.events):
        if is_signal_of_block(event):
            labels["Trans"][place] = f"or {event.name}" if place else str(event.name)
    return labels
