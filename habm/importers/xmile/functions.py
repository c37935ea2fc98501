"""The built-in functions of XMILE, and the commonest of those that Stella adds."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from habm import random
from habm.formalism.expressions import Formula
from habm.formalism.functions import cos, floor, log, now, sin, sqrt
from habm.importers.equations import dynamics, functions
from habm.importers.equations.arithmetic import (
    NOT_AVAILABLE,
    choose,
    constant,
    greatest,
    least,
    quotient_or,
    remainder,
    rounded,
    sum_of,
    truncated,
    vensim_quotient_or,
)
from habm.importers.equations.functions import reading_table, reduction, smoothing
from habm.importers.equations.sites import Function, pure, takes_trees
from habm.importers.equations.syntax import Name, Node
from habm.importers.xmile.names import key
from habm.importers.xmile.sites import XmileSite


def _pulse(
    site: XmileSite, volume: Formula, first: Formula | None = None, every: Formula | None = None
) -> Formula:
    """Without an interval XMILE has one pulse, but Stella has one at each step."""
    step = site.draft.step
    since = dynamics.step_time(site) + step / 2 - (site.draft.start if first is None else first)
    if every is None:
        every = constant(step if site.scope.context.dialect == "stella" else 0)
    return choose((since >= 0) & (choose(every > 0, since % every, since) < step), volume / step, 0)


def _ramp(
    site: XmileSite, slope: Formula, start: Formula | None = None, end: Formula | None = None
) -> Formula:
    return dynamics.ramp(slope, constant(site.draft.start) if start is None else start, end)


def _delay(
    site: XmileSite, signal: Formula, time: Formula, first: Formula | None = None
) -> Formula:
    if site.scope.context.dialect != "vensim":  # whose DELAY FIXED keeps its first time
        site.require_unvarying(time, "a delay time")
        if site.draft.before_run(time, fixes=False) == 0:
            site.draft.before_run(time)
            return signal
    return dynamics.fixed_delay(site, signal, time, first)


def _delay_n(
    site: XmileSite, inflow: Formula, time: Formula, order: Formula, first: Formula | None = None
) -> Formula:
    return dynamics.material_delay(site, inflow, time, first, dynamics.order_of(site, order))


def _smooth_n(
    site: XmileSite, signal: Formula, time: Formula, order: Formula, first: Formula | None = None
) -> Formula:
    return dynamics.smooth(site, signal, time, first, dynamics.order_of(site, order))


def _derivative(site: XmileSite, signal: Formula, order: Formula) -> Formula:
    """By backward differences, each of which is 0 at the start."""
    for _ in range(site.whole(order, "its order", 0, 10)):
        signal = site.named(
            "change", (signal - dynamics.previous(site, signal, signal)) / site.draft.step
        )
    return signal


def _mean(values: list[Formula]) -> Any:
    return sum_of(values) / len(values)


@takes_trees
def _deviation(site: XmileSite, array: Node) -> Formula:
    values = site.across(array)
    mean = site.named("mean", _mean(values))
    return sqrt(_mean([(value - mean) ** 2 for value in values]))


@takes_trees
def _size(site: XmileSite, array: Node) -> int:
    dimension = isinstance(array, Name) and site.scope.context.dimensions.get(key(array.text))
    return len(dimension) if dimension else sum(1 for _ in site.each(array))


@takes_trees
def _rank(site: XmileSite, array: Node, number: Node) -> Formula:
    """The number of the element that has this rank, from the least up."""
    wanted, places = site.value(number) - 1, functions.ranks(site, site.across(array))
    return sum_of(choose(place == wanted, n, 0) for n, place in enumerate(places, start=1))


@takes_trees
def _area(site: XmileSite, table: Node, x: Node) -> Any:
    return site.table(table).area_up_to(site.value(x))


def _random(distribution: Callable[..., Any], parameters: int) -> Function:
    """A seed may follow its parameters, and then two bounds."""

    def call(site: XmileSite, *given: Formula) -> Formula:
        if len(given) - parameters not in (0, 1, 3):
            raise site.mistake(
                f"gives {site.function} {len(given)} arguments, but it takes {parameters} and a "
                "seed."
            )
        low, high = given[parameters + 1 :] or (None, None)
        return dynamics.redrawn(site, distribution(*given[:parameters]), low, high)

    return call


def _lognormal(mean: Formula, deviation: Formula) -> Formula:
    """XMILE gives the mean and deviation of the number itself, not of its logarithm."""
    variance = log(1 + (deviation / mean) ** 2)
    return random.lognormal(log(mean) - variance / 2, sqrt(variance))


def _monte_carlo(site: XmileSite, percent: Formula, seed: Formula | None = None) -> Any:
    return dynamics.redrawn(site, random.uniform(0, 100)) < percent * site.draft.step


def _counter(site: XmileSite, first: Formula, last: Formula) -> Any:
    return first + (now - site.draft.start) % (last - first)


def _compounded(site: XmileSite, percent: Formula) -> Any:
    return ((1 + percent / 100) ** site.draft.step - 1) / site.draft.step


FUNCTIONS: Mapping[str, Function] = {
    **functions.COMMON,
    "time": pure(lambda: now), "dt": dynamics.step_of, "inf": pure(lambda: math.inf),
    "starttime": lambda site: site.draft.start, "stoptime": lambda site: site.draft.until,
    "int": pure(floor), "round": pure(rounded), "mod": pure(lambda a, b: a % b),
    "logn": pure(log), "percent": pure(lambda x: 100 * x), "pct": pure(lambda x: 100 * x),
    "rootn": pure(lambda x, n: choose((x < 0) & (n % 2 == 1), -((-x) ** (1 / n)), x ** (1 / n))),
    "safediv": pure(quotient_or),
    "gammaln": functions.COMMON["gamma ln"], "cgrowth": _compounded, "counter": _counter,
    "sinwave": pure(lambda height, period: height * sin(2 * math.pi * now / period)),
    "coswave": pure(lambda height, period: height * cos(2 * math.pi * now / period)),
    "min": reduction(least), "max": reduction(greatest), "mean": reduction(_mean),
    "stddev": _deviation, "size": _size, "rank": _rank,
    "pulse": _pulse, "ramp": _ramp, "init": dynamics.initial, "previous": dynamics.previous,
    "delay": _delay, "delayn": _delay_n, "derivn": _derivative, "forcst": functions.forecast,
    "smth1": smoothing(1), "smth3": smoothing(3), "smthn": _smooth_n,
    "lookup": reading_table(None), "lookupinv": functions.inverse, "lookuparea": _area,
    "random": _random(random.uniform, 2), "uniform": _random(random.uniform, 2),
    "normal": _random(random.normal, 2), "lognormal": _random(_lognormal, 2),
    "exprnd": _random(random.exponential, 1), "triangular": _random(random.triangular, 3),
    "poisson": _random(random.poisson, 1), "binomial": _random(random.binomial, 2),
    "montecarlo": _monte_carlo,
}  # fmt: skip

# A file that was written from a Vensim model keeps Vensim's arithmetic, and some of its names.
FROM_VENSIM: Mapping[str, Function] = {
    **FUNCTIONS, **functions.OF_VENSIM,
    "int": pure(truncated), "mod": pure(remainder), "safediv": pure(vensim_quotient_or),
    "delay fixed": _delay, "elmcount": _size, "nan": pure(lambda: NOT_AVAILABLE),
}  # fmt: skip
