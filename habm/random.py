"""Distributions, with the names and arguments of `numpy.random.Generator`.

Each occurrence in an expression draws anew at each evaluation, from the stream of the entity that
evaluates it. Parameters may be expressions.
"""

import math as _math
from collections.abc import Iterable as _Iterable

from habm.formalism import terms as _terms
from habm.formalism.chance import VALID as _VALID
from habm.formalism.errors import ModelError as _ModelError
from habm.formalism.expressions import Formula, Value
from habm.formalism.expressions import apply as _apply
from habm.formalism.expressions import number as _number

__all__ = [
    "beta", "binomial", "chance", "chisquare", "choice", "exponential", "gamma", "geometric",
    "gumbel", "integers", "laplace", "logistic", "lognormal", "negative_binomial", "normal",
    "pareto", "poisson", "random", "rayleigh", "standard_normal", "standard_t", "triangular",
    "uniform", "weibull",
]  # fmt: skip


def _draw(name: str, *parameters: Value) -> Formula:
    for parameter, rule in zip(parameters, _VALID.get(name, ""), strict=False):
        if isinstance(parameter, int | float):
            holds, wanted = {
                "+": (parameter > 0, "above 0"),
                "0": (parameter >= 0, "0 or more"),
                "p": (0 <= parameter <= 1, "from 0 to 1"),
                "q": (0 < parameter <= 1, "above 0, and at most 1"),
                " ": (True, ""),
            }[rule]
            if not holds:
                raise _ModelError(
                    f"{name}() was given {parameter}, where it needs a value {wanted}."
                )
    return _apply(_terms.Random, name, *map(_number, parameters))


def chance(p: Value) -> Formula:
    """A condition that is true with probability ``p``."""
    return _draw("chance", p)


def random() -> Formula:
    """Uniform between 0 and 1."""
    return uniform()


def uniform(low: Value = 0, high: Value = 1) -> Formula:
    """Uniform between ``low`` and ``high``."""
    return _draw("uniform", low, high)


def integers(low: Value, high: Value = None) -> Formula:
    """A whole number from ``low`` up to but not including ``high``; with one argument, from 0."""
    return _draw("integers", 0, low) if high is None else _draw("integers", low, high)


def choice(a: int | _Iterable[Value], *, p: _Iterable[Value] | None = None) -> Formula:
    """One of the values in ``a`` (or in ``range(a)``), with probabilities ``p`` or all equal."""
    if isinstance(a, int) and p is None:
        return integers(a)
    options = list(range(a) if isinstance(a, int) else a)
    weights = [1 / len(options) for _ in options] if p is None else list(p)
    if not options or len(weights) != len(options):
        raise _ModelError("choice() needs at least one value, and one probability for each.")
    plain = all(isinstance(weight, int | float) for weight in weights)
    if plain and (min(weights) < 0 or not _math.isclose(sum(weights), 1)):
        raise _ModelError("The probabilities of choice() must be 0 or more and add up to 1.")
    return _apply(_terms.Random, "choice", *options, *map(_number, weights))


def exponential(scale: Value = 1) -> Formula:
    """Exponential with mean ``scale``."""
    return _draw("exponential", scale)


def normal(loc: Value = 0, scale: Value = 1) -> Formula:
    """Normal with mean ``loc`` and standard deviation ``scale``."""
    return _draw("normal", loc, scale)


def standard_normal() -> Formula:
    """Normal with mean 0 and standard deviation 1."""
    return normal()


def lognormal(mean: Value = 0, sigma: Value = 1) -> Formula:
    """The exponential of a normal with this mean and standard deviation."""
    return _draw("lognormal", mean, sigma)


def gamma(shape: Value, scale: Value = 1) -> Formula:
    """Gamma with mean ``shape * scale``; a whole shape gives the Erlang distribution."""
    return _draw("gamma", shape, scale)


def beta(a: Value, b: Value) -> Formula:
    """Beta on 0 to 1, with mean ``a / (a + b)``."""
    return _draw("beta", a, b)


def triangular(left: Value, mode: Value, right: Value) -> Formula:
    """Triangular from ``left`` to ``right``, most likely at ``mode``."""
    return _draw("triangular", left, mode, right)


def weibull(a: Value) -> Formula:
    """Weibull with shape ``a`` and scale 1; multiply it for another scale."""
    return _draw("weibull", a)


def pareto(a: Value) -> Formula:
    """Pareto II (Lomax) with shape ``a``; add 1 for the classical form."""
    return _draw("pareto", a)


def rayleigh(scale: Value = 1) -> Formula:
    """Rayleigh with its mode at ``scale``."""
    return _draw("rayleigh", scale)


def laplace(loc: Value = 0, scale: Value = 1) -> Formula:
    """Double exponential around ``loc``."""
    return _draw("laplace", loc, scale)


def logistic(loc: Value = 0, scale: Value = 1) -> Formula:
    """Logistic around ``loc``."""
    return _draw("logistic", loc, scale)


def gumbel(loc: Value = 0, scale: Value = 1) -> Formula:
    """Gumbel (of maxima) with its mode at ``loc``."""
    return _draw("gumbel", loc, scale)


def chisquare(df: Value) -> Formula:
    """Chi-square with ``df`` degrees of freedom."""
    return _draw("chisquare", df)


def standard_t(df: Value) -> Formula:
    """Student's t with ``df`` degrees of freedom."""
    return _draw("standard_t", df)


def poisson(lam: Value = 1) -> Formula:
    """A Poisson count with mean ``lam``."""
    return _draw("poisson", lam)


def binomial(n: Value, p: Value) -> Formula:
    """The successes in ``n`` trials."""
    return _draw("binomial", n, p)


def geometric(p: Value) -> Formula:
    """The trials up to and including the first success."""
    return _draw("geometric", p)


def negative_binomial(n: Value, p: Value) -> Formula:
    """The failures before the ``n``-th success."""
    return _draw("negative_binomial", n, p)
