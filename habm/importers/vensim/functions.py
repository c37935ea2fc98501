"""Vensim's functions, as its reference guide defines them."""

import itertools
import statistics
from collections.abc import Callable, Mapping
from typing import Any

from habm import random
from habm.formalism.expressions import Formula, Value
from habm.formalism.functions import maximum, minimum, now, sqrt
from habm.importers.equations import dynamics, functions, queues
from habm.importers.equations.arithmetic import NOT_AVAILABLE, choose
from habm.importers.equations.functions import reading_table
from habm.importers.equations.sites import Function, pure, takes_trees
from habm.importers.equations.syntax import Name, Node
from habm.importers.equations.tables import Table
from habm.importers.vensim import allocation, vectors
from habm.importers.vensim.sites import VensimSite


def _active_initial(site: VensimSite, active: Formula, first: Formula) -> Formula:
    cell = site.result("active", "aux", active)
    cell.at_start = first
    return cell.mention


def _pulse(site: VensimSite, start: Formula, width: Formula) -> Any:
    time = dynamics.step_time(site) + site.draft.step / 2
    return (time > start) & (time < start + choose(width == 0, site.draft.step, width))


def _pulse_train(
    site: VensimSite, start: Formula, width: Formula, every: Formula, end: Formula
) -> Any:
    step = site.draft.step
    time = dynamics.step_time(site) + step / 2
    is_on = choose(every > 0, (time - start) % every, time - start) < maximum(width, step)
    return (time > start) & (time - step < end) & is_on


def _order(site: VensimSite, order: Formula, time: Formula) -> int:
    """Vensim lowers it until each stage takes at least one step."""
    wanted = dynamics.order_of(site, order)
    most = float(site.draft.before_run(time, fixes=False)) / site.draft.step + 1e-9
    if 1 < wanted and most < wanted:
        site.draft.before_run(time)
        return max(int(max(most, 0)), 1)
    return wanted


def _smooth_n(
    site: VensimSite, signal: Formula, time: Formula, first: Formula, order: Formula
) -> Formula:
    return dynamics.smooth(site, signal, time, first, _order(site, order, time))


def _delay_n(
    site: VensimSite, inflow: Formula, time: Formula, first: Formula, order: Formula
) -> Formula:
    """Its output is a level, so it reads the delay time of the step before."""
    count = _order(site, order, time)
    if site.draft.method != "euler":
        site.warn_once(
            "calls DELAY N, which Vensim moves by Euler's steps. Here it is integrated with the "
            "rest."
        )
    if not site.draft.varies(time):
        return dynamics.material_delay(site, inflow, time, first, count)
    stay = site.named("stay", time / count)
    last = dynamics.previous(site, stay, stay)
    if count > 2:
        site.warn_once(
            "gives DELAY N a time that changes. Vensim does not say how its inner stages follow "
            "that, so its results may differ a little after a change."
        )
    return dynamics.stages(site, inflow, first, [stay] * (count - 1) + [last])[0]


def _delay_p(site: VensimSite, inflow: Formula, time: Formula) -> Formula:
    outflow, content = dynamics.stages(site, inflow, inflow, [site.named("stay", time / 3)] * 3)
    for output in site.called.outputs if site.called else ():
        site.output(output).value = content
    return outflow


def _delay_fixed(site: VensimSite, signal: Formula, time: Formula, first: Formula) -> Formula:
    return dynamics.fixed_delay(site, signal, time, first)


def _delay_information(site: VensimSite, signal: Formula, time: Formula, first: Formula) -> Formula:
    if site.draft.varies(time):
        return queues.information(site, signal, time, first)
    return dynamics.fixed_delay(site, signal, time, first)


def _delay_material(
    site: VensimSite, inflow: Formula, time: Formula, first: Formula, missing: Formula
) -> Formula:
    if site.draft.varies(time):
        return queues.material(site, inflow, time, first, missing)
    return dynamics.fixed_delay(site, inflow, time, first)


def _present_value(is_at_end: bool) -> Function:
    def call(
        site: VensimSite, stream: Formula, rate: Formula, first: Formula, factor: Formula
    ) -> Any:
        return dynamics.present_value(site, stream, rate, first, factor, is_at_end)

    return call


def _time_value(site: VensimSite, origin: Formula, offset: Formula, measure: Formula) -> Any:
    if site.whole(measure, "its measure", 0, 10) or site.whole(origin, "its origin", 0, 2) == 2:
        raise site.mistake("asks GET TIME VALUE for a date or the clock, which habm cannot import.")
    return (site.draft.start if site.whole(origin, "its origin", 0, 1) else now) + offset


@takes_trees
def _with_lookup(site: VensimSite, x: Node, table: Node) -> Formula:
    return site.points(table).at(site.value(x))


@takes_trees
def _area(site: VensimSite, table: Node, start: Node, end: Node) -> Any:
    points = site.table(table)
    return points.area_up_to(site.value(end)) - points.area_up_to(site.value(start))


@takes_trees
def _count(site: VensimSite, name: Node) -> int:
    if not isinstance(name, Name) or name.key not in site.ranges.elements:
        raise site.mistake("gives ELMCOUNT something that is no subscript range.")
    return len(site.ranges.elements[name.key])


@takes_trees
def _data_between(site: VensimSite, data: Node, time: Node, mode: Node) -> Formula:
    points, at, how = site.table(data), site.value(time), site.value(mode)
    back, linear, forward = (
        points.read_as(reading).in_time(at, site.draft.step)
        for reading in ("backward", "linear", "forward")
    )
    return choose(how < 0, back, choose(how > 0, forward, linear))


@takes_trees
def _data_at(site: VensimSite, data: Node, time: Node) -> Formula:
    return site.table(data).in_time(site.value(time), site.draft.step)


def _of_data(measure: Callable[[Table], float]) -> Function:
    @takes_trees
    def call(site: VensimSite, data: Node) -> float:
        points = site.table(data)
        return measure(points) if points.xs else NOT_AVAILABLE

    return call


def _of_data_between(measure: Callable[[list[float]], float]) -> Function:
    @takes_trees
    def call(site: VensimSite, data: Node, start: Node, end: Node) -> float:
        points = site.table(data)
        low, high = (site.settled(site.value(each), "a time") for each in (start, end))
        values = [y for x, y in zip(points.xs, points.ys, strict=True) if low <= x <= high]
        return measure(values) if values else NOT_AVAILABLE

    return call


def _new_data(site: VensimSite, data: Table) -> Formula:
    if site.called is site.equation:
        site.cell.table = data
    return data.in_time(now, site.draft.step)


@takes_trees
def _time_shift(site: VensimSite, data: Node, shift: Node) -> Formula:
    points, ahead = site.table(data), site.settled(site.value(shift), "a shift")
    return _new_data(site, Table(tuple(x - ahead for x in points.xs), points.ys, points.reading))


@takes_trees
def _cumulate(site: VensimSite, data: Node) -> Formula:
    points = site.table(data)
    return _new_data(site, Table(points.xs, tuple(itertools.accumulate(points.ys))))


def _uniform(site: VensimSite, low: Formula, high: Formula, _: Formula) -> Formula:
    return dynamics.redrawn(site, random.uniform(low, high))


def _triangular(
    site: VensimSite,
    low: Formula,
    high: Formula,
    left: Formula,
    peak: Formula,
    right: Formula,
    _: Formula,
) -> Formula:
    return dynamics.redrawn(site, random.triangular(left, peak, right), low, high)


def _random(distribution: Callable[..., Formula], parameters: int) -> Function:
    """Its arguments are the bounds, the parameters, a shift, a stretch and a seed."""

    def call(site: VensimSite, low: Formula, high: Formula, *rest: Formula) -> Formula:
        if len(rest) != parameters + 3:
            raise site.mistake(
                f"gives {site.function} {len(rest) + 2} arguments, but it takes {parameters + 5}."
            )
        return dynamics.redrawn(site, rest[-3] + rest[-2] * distribution(*rest[:-3]), low, high)

    return call


def _pink_noise(
    site: VensimSite, mean: Formula, deviation: Formula, time: Formula, _: Formula
) -> Formula:
    """Smoothed white noise, scaled so that Euler's steps keep its deviation."""
    white, share = dynamics.redrawn(site, random.normal()), site.draft.step / time
    signal = mean + deviation * sqrt((2 - share) / share) * white
    return dynamics.smooth(site, signal, time, mean + deviation * random.normal(), 1)


def _unfinished(site: VensimSite, *_: Node) -> Value:
    raise site.mistake("has no equation yet, only A FUNCTION OF. Finish it in Vensim.")


FUNCTIONS: Mapping[str, Function] = {
    **functions.COMMON, **functions.OF_VENSIM,
    "min": pure(lambda a, b: minimum(a, b)), "max": pure(lambda a, b: maximum(a, b)),
    "game": pure(lambda x: x),
    "time base": pure(lambda start, slope: start + slope * now), "get time value": _time_value,
    "integ": dynamics.integral, "active initial": _active_initial, "reinitial": dynamics.initial,
    "pulse": _pulse, "pulse train": _pulse_train,
    "smooth n": _smooth_n, "delay n": _delay_n, "delayp": _delay_p,
    "delay fixed": _delay_fixed, "delay information": _delay_information,
    "delay material": _delay_material, "npv": _present_value(False), "npve": _present_value(True),
    "with lookup": _with_lookup, "lookup extrapolate": reading_table("extended"),
    "lookup backward": reading_table("backward"), "lookup forward": reading_table("forward"),
    "lookup invert": functions.inverse, "lookup area": _area,
    "elmcount": _count,
    "vector select": vectors.select, "vector elm map": vectors.element_map,
    "vector sort order": vectors.sort_order, "vector rank": vectors.rank,
    "vector reorder": vectors.reorder, "vector lookup": vectors.look_up,
    "invert matrix": vectors.invert, "allocate available": allocation.available,
    "allocate by priority": allocation.by_priority,
    "get data between times": _data_between, "get data at time": _data_at,
    "get data first time": _of_data(lambda data: data.xs[0]),
    "get data last time": _of_data(lambda data: data.xs[-1]),
    "get data total points": _of_data(lambda data: len(data.xs)),
    "get data min": _of_data_between(min), "get data max": _of_data_between(max),
    "get data mean": _of_data_between(statistics.fmean),
    "time shift": _time_shift, "cumulate": _cumulate,
    "random 0 1": lambda site: dynamics.redrawn(site, random.uniform()),
    "random uniform": _uniform, "random triangular": _triangular, "random pink noise": _pink_noise,
    "random normal": _random(random.normal, 0),
    "random exponential": _random(random.exponential, 0),
    "random poisson": _random(random.poisson, 1), "random gamma": _random(random.gamma, 1),
    "random weibull": _random(random.weibull, 1), "random beta": _random(random.beta, 2),
    "random binomial": _random(lambda p, n: random.binomial(n, p), 2),
    "a function of": takes_trees(_unfinished),
}  # fmt: skip
