"""Params that differ between agents."""

import math
from collections.abc import Mapping
from typing import Any

import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.entity import Model, specify_term
from habm.formalism.errors import ModelError, suggestion
from habm.formalism.expressions import Formula, describe_value
from habm.formalism.terms import Term
from habm.transform import probing
from habm.transform.accounts import Account
from habm.transform.definitions import Definitions, name
from habm.transform.means import is_random, mean_of
from habm.transform.reading import name_given

VARIATION = "4. Variation"


def read_draws(
    model: Model, kind: spec.Specification, vary: Any, account: Account
) -> dict[str, Term]:
    """Each agent's value of each varied param. It follows the network's, so a sweep still works."""
    if not isinstance(vary, Mapping | None):
        raise ModelError(
            f'vary= takes a dict, as in {{"contacts": uniform(2, 8)}}, not {describe_value(vary)}.'
        )
    definitions, draws = Definitions(kind), {}
    for key, distribution in (vary or {}).items():
        param = name_given(kind, key)
        if param not in definitions.params:
            advice = suggestion(param, definitions.params)
            raise ModelError(f"vary= has '{param}', which is no param of {kind.name}. {advice}")
        draw = specify_term(model, distribution, f"vary= for '{param}'")
        if definitions.changes(draw) or not (is_random(draw) or draw.has(terms.INDEX)):
            raise ModelError(
                f"vary= needs a distribution for '{param}', such as uniform(2, 8) from "
                "habm.random. It may read params."
            )
        usual = _compare_means(kind, param, draw, account)
        if not definitions.reader(param.__eq__)(draw):
            shared = Formula(name(param))
            draw = (Formula(draw) * (shared / usual) if usual else Formula(draw) + shared)._term
        draws[param] = draw
    return draws


def _compare_means(kind: spec.Specification, param: str, draw: Term, account: Account) -> float:
    """Gives the SD model's value."""
    exact = None if draw.has(terms.INDEX) else mean_of(draw)
    values = probing.first_values(kind, {"usual": name(param), "mean": exact or sympy.S.Zero})
    usual, mean, doubt = values["usual"], values["mean"], 0.0
    if exact is None:
        sample = probing.sample(kind, draw)
        mean, doubt = sample.mean(), 4 * sample.std() / math.sqrt(len(sample))
    account._say(
        VARIATION,
        f"Each agent draws its own '{param}', with a mean of {'about ' * bool(doubt)}{mean:.4g}. "
        f"Another value for '{param}' of the network {'scales' if usual else 'shifts'} them all.",
    )
    if not math.isclose(mean, usual, rel_tol=1e-6, abs_tol=doubt):
        account._admit(
            f"The mean of '{param}' over the agents is {mean:.6g}, and no longer the SD model's "
            f"{usual:.6g}.",
            warn=True,
        )
    return usual
