"""The means of random terms, in closed form."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from habm.formalism import terms
from habm.formalism.expressions import Formula, formula
from habm.formalism.terms import Term
from habm.transform.arithmetic import ONE, as_number, minus, plus, times

_MEANS: dict[str, Callable[..., Any]] = {
    "chance": lambda p: p,
    "uniform": lambda low, high: (low + high) / 2,
    "integers": lambda low, high: (low + high - 1) / 2,
    "exponential": lambda scale: scale,
    "normal": lambda loc, _: loc,
    "laplace": lambda loc, _: loc,
    "logistic": lambda loc, _: loc,
    "gumbel": lambda loc, scale: loc + np.euler_gamma * scale,
    "lognormal": lambda mean, sigma: np.exp(mean + sigma**2 / 2),
    "gamma": lambda shape, scale: shape * scale,
    "beta": lambda a, b: a / (a + b),
    "triangular": lambda left, mode, right: (left + mode + right) / 3,
    "rayleigh": lambda scale: scale * math.sqrt(math.pi / 2),
    "chisquare": lambda df: df,
    "poisson": lambda lam: lam,
    "binomial": lambda n, p: n * p,
    "geometric": lambda p: 1 / p,
    "negative_binomial": lambda n, p: n * (1 - p) / p,
    "choice": lambda *both: sum(x * p for x, p in zip(both, both[len(both) // 2 :], strict=False)),
}
# Their means are linear in their parameters, which may therefore be draws too.
_LINEAR = ("chance", "uniform", "exponential", "normal", "gamma", "poisson", "binomial", "choice")


def is_random(term: Term) -> bool:
    return any(isinstance(part, terms.Random) for part in terms.walk(term))


def mean_of(term: Term) -> Term | None:
    """None if it has no closed form. Each draw is independent of the others."""
    if not is_random(term):
        return term
    if isinstance(term, terms.CONDITIONS):
        return chance_of(term)
    means: list[Any] = [mean_of(part) for part in term.args]
    if isinstance(term, terms.Where | terms.Indicator):
        means[0] = chance_of(term.args[0])
    if None in means:
        return None
    match term:
        case sympy.Add():
            return plus(means)
        case sympy.Mul() | terms.Indicator():
            return times(*means)
        case terms.Where():
            chance, then, otherwise = means
            return plus([times(chance, then), times(minus(ONE, chance), otherwise)])
        case terms.Random():
            distribution, parameters = term.args[0].value, means[1:]
            if distribution in _LINEAR or not any(map(is_random, term.args)):
                if distribution in _MEANS and all(each.is_Number for each in parameters):
                    return formula(_MEANS[distribution](*map(float, parameters)))._term
                if distribution in _MEANS:
                    return formula(_MEANS[distribution](*map(Formula, parameters)))._term
                if distribution == "weibull" and parameters[0].is_Number:
                    return sympy.Float(math.gamma(1 + 1 / float(parameters[0])))
    return None


def chance_of(condition: Term) -> Term | None:
    if not is_random(condition):
        is_truth = isinstance(condition, terms.CONDITIONS)
        return as_number(condition if is_truth else (Formula(condition) != 0)._term)
    if isinstance(condition, terms.Random):
        return mean_of(condition) if condition.args[0].value == "chance" else None
    chances = [chance_of(part) for part in condition.args]
    if None in chances or not isinstance(condition, terms.AllOf | terms.AnyOf | sympy.Not):
        return None
    if isinstance(condition, terms.AnyOf):
        return minus(ONE, times(*(minus(ONE, chance) for chance in chances)))
    return times(*chances) if isinstance(condition, terms.AllOf) else minus(ONE, *chances)
