"""The functions that mean the same in both formats."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from habm.formalism import functions as language
from habm.formalism.expressions import Formula, Value, number
from habm.importers.equations import arithmetic, dynamics
from habm.importers.equations.arithmetic import choose, sum_of, vensim_quotient_or
from habm.importers.equations.sites import Function, Site, if_then_else, pure, takes_trees
from habm.importers.equations.syntax import Node
from habm.importers.equations.tables import Reading, Table

_LONG = 8  # terms, above which a sum that several cells have is worked out once


def reduction(combine: Callable[[list[Formula]], Value]) -> Function:
    """Of all the cells that its one argument stands for, or else of its arguments."""

    @takes_trees
    def call(site: Site, first: Node, *more: Node) -> Value:
        if more:
            return combine([*map(site.value, (first, *more))])
        values = site.across(first)
        result = number(combine(values))
        # The same long sum may stand in each cell of an array.
        if (
            len(values) > _LONG
            and site.draft.shared(result._term, lambda: site.cell) is not site.cell
        ):
            return site.common("total", result)
        return result

    return call


def reading_table(reading: Reading | None) -> Function:
    @takes_trees
    def call(site: Site, table: Node, x: Node) -> Formula:
        points = site.table(table)
        return points.read_as(reading or points.reading).at(site.value(x))

    return call


@takes_trees
def inverse(site: Site, table: Node, y: Node) -> Formula:
    points = site.table(table)
    if list(points.ys) not in (sorted(set(points.ys)), sorted(set(points.ys), reverse=True)):
        raise site.mistake(f"gives {site.function} a table that does not keep rising or falling.")
    return Table.of(zip(points.ys, points.xs, strict=True)).at(site.value(y))


def smoothing(order: int) -> Function:
    def call(site: Site, signal: Formula, time: Formula, first: Formula | None = None) -> Formula:
        return dynamics.smooth(site, signal, time, first, order)

    return call


def delaying(order: int) -> Function:
    def call(site: Site, inflow: Formula, time: Formula, first: Formula | None = None) -> Formula:
        return dynamics.material_delay(site, inflow, time, first, order)

    return call


def step(site: Site, height: Formula, start: Formula) -> Formula:
    return choose(dynamics.step_time(site) + site.draft.step / 2 > start, height, 0)


def trend(site: Site, signal: Formula, time: Formula, first: Formula | None = None) -> Formula:
    average = dynamics.average_of(site, signal, time, first)
    return site.quotient_or_zero(signal - average, time * abs(average))


def forecast(
    site: Site, signal: Formula, time: Formula, horizon: Formula, first: Formula | None = None
) -> Any:
    average = dynamics.average_of(site, signal, time, first)
    return signal * (1 + site.quotient_or_zero(signal - average, time * average) * horizon)


def ranks(site: Site, values: Iterable[Formula]) -> list[Formula]:
    """How many come before each, from the least up. Equal ones keep their order."""
    row = list(values)

    def make() -> list[Formula]:
        site.afford(len(row) ** 2)
        return [
            site.named(
                "rank", sum_of(b <= a if j < i else b < a for j, b in enumerate(row) if j != i)
            )
            for i, a in enumerate(row)
        ]

    return site.draft.shared(("ranks", *(value._term for value in row)), make)


_PURE: Mapping[str, Function] = {
    "abs": lambda x: abs(x), "exp": language.exp, "ln": language.log, "sqrt": language.sqrt,
    "sin": language.sin, "cos": language.cos, "tan": language.tan,
    "arcsin": language.arcsin, "arccos": language.arccos, "arctan": language.arctan,
    "sinh": arithmetic.sinh, "cosh": arithmetic.cosh, "tanh": language.tanh,
    "log10": arithmetic.log10, "gamma ln": arithmetic.log_gamma,
    "integer": arithmetic.truncated, "modulo": arithmetic.remainder,
    "power": lambda a, b: a**b, "ramp": dynamics.ramp, "pi": lambda: math.pi,
    "xidz": lambda a, b, x: vensim_quotient_or(a, b, x),
    "zidz": lambda a, b: vensim_quotient_or(a, b),
    "quantum": lambda a, b: choose(b > 0, b * arithmetic.truncated(a / b), a),
}  # fmt: skip

COMMON: Mapping[str, Function] = {name: pure(function) for name, function in _PURE.items()} | {
    "if then else": if_then_else, "step": step, "trend": trend, "initial": dynamics.initial,
    "delay1": delaying(1), "delay3": delaying(3),
    "sum": reduction(sum_of), "prod": reduction(arithmetic.product_of),
}  # fmt: skip

# Those of Vensim's that keep their names in the XMILE that is written from its models.
OF_VENSIM: Mapping[str, Function] = {
    "log": pure(lambda x, base: language.log(x) / language.log(base)),
    "smooth": smoothing(1), "smoothi": smoothing(1), "smooth3": smoothing(3),
    "smooth3i": smoothing(3), "delay1i": delaying(1), "delay3i": delaying(3),
    "vmin": reduction(arithmetic.least), "vmax": reduction(arithmetic.greatest),
    "forecast": forecast, "sample if true": dynamics.sample_if_true,
}  # fmt: skip
