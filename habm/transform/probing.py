"""Numbers that are easier to get from the engine than to work out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.entity import Entity, Network
from habm.formalism.expressions import Formula
from habm.formalism.structure import Population
from habm.formalism.terms import Term
from habm.formalism.variables import Aux, Param
from habm.simulation.errors import SimulationError
from habm.simulation.simulation import simulate
from habm.transform.building import Builder, continuous, names_in
from habm.transform.definitions import rate_of

SAMPLES = 100_000
SPAN = 100  # of a model that has no horizon


def _standing_still(kind: spec.Specification) -> Builder:
    builder = Builder(kind.location, names_in(kind))
    builder.copy_all(evolve(mode, rates={}, invariant=sympy.true) for mode in kind.modes.values())
    builder.copy_all(evolve(v, non_negative=False, range=None) for v in kind.variables.values())
    for flow in kind.flows.values():
        builder.add(flow.name, Aux(Formula(terms.rewrite(rate_of(flow), _without_noise))))
    return builder


def _without_noise(part: Term) -> Term | None:
    return sympy.S.Zero if isinstance(part, terms.Noise) else None


def first_values(kind: spec.Specification, wanted: Mapping[str, Term]) -> dict[str, float]:
    """What these terms are as an entity without components begins."""
    builder = _standing_still(kind)
    names = {key: builder.fresh("wanted") for key in wanted}
    for key, term in wanted.items():
        builder.add(names[key], Aux(Formula(term)))
    model = builder.build(kind.name, Entity, start=kind.start, method=kind.method, step=kind.step)
    final = simulate(model, kind.start or 0, seed=0, record=[]).final
    return {key: final[name] for key, name in names.items()}


def sample(params: spec.Specification, term: Term, size: Term | None = None) -> Any:
    """Many draws of a term that reads params, or its value for each of so many members."""
    builder = _standing_still(params)
    member: Any = type("Draw", (Entity,), {"value": Param("" if _is_text(term) else 0)})
    value = term.value if isinstance(term, terms.PerMember) else Formula(term)
    population = Population(member(value=value), size=SAMPLES if size is None else Formula(size))
    draws = builder.new("draws", population)
    model = builder.build(params.name, Network, method=params.method, step=params.step)
    return simulate(model, 0, seed=0, record=[]).final[f"{draws._label}.value"]


def _is_text(term: Term) -> bool:
    if isinstance(term, terms.Where | terms.Random):
        return len(term.args) > 1 and _is_text(term.args[1])
    is_listed = isinstance(term, terms.PerMember) and isinstance(term.value, tuple)
    return is_listed or isinstance(term, terms.Text)


def time_below_zero(kind: spec.Specification, term: Term) -> float | None:
    """When a term is first seen to be negative, in a run of an entity without components."""
    builder = Builder(kind.location, names_in(kind))
    builder.copy_all(kind.elements.values())
    name = builder.fresh("watched")
    builder.add(name, Aux(Formula(term)))
    model = builder.build(kind.name, Entity, **continuous(kind))
    until = (kind.start or 0) + SPAN if kind.until is None else kind.until
    try:
        run = simulate(model, until, seed=0, record=[name], log=False)
    except SimulationError as failure:
        if failure.run is None:
            return None
        run = failure.run
    below = run[name] < -1e-9 * np.abs(run[name]).max(initial=0)
    return float(run.time[below][0]) if below.any() else None
