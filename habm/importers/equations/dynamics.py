"""The functions that have a memory, as stocks, flows and fixed delays."""

from collections.abc import Sequence
from typing import Any

import sympy

from habm.formalism import terms
from habm.formalism.expressions import Formula, Value, number
from habm.formalism.functions import delayed, floor, maximum, minimum, now
from habm.importers.equations import limits
from habm.importers.equations.arithmetic import choose, constant, sum_of
from habm.importers.equations.draft import Cell, Lag
from habm.importers.equations.sites import Site
from habm.library.dynamics.delays import MaterialDelay
from habm.library.dynamics.smoothing import Smooth


def step_of(site: Site) -> Formula:
    return constant(site.draft.step)


def step_time(site: Site) -> Formula:
    """When the present step began. Test inputs keep to it through the stages of Runge-Kutta."""
    if site.draft.method != "rk4":
        return now
    return site.draft.shared("step time", lambda: site.part("step_time", "held", now).mention)


def initial(site: Site, value: Formula) -> Formula:
    return site.result("initial", "param", value).mention


def integral(site: Site, rate: Formula, first: Formula) -> Formula:
    stock = site.result("level", "stock", first)
    stock.pipes = _signed(rate._term, 1)
    return stock.mention


def _signed(term: terms.Term, sign: int) -> list[tuple[int, Formula]]:
    """What a rate adds and subtracts."""
    if type(term) is sympy.Add:
        return [pipe for part in term.args for pipe in _signed(part, sign)]
    if terms.is_negation(term):
        rest = term.args[1:]
        return _signed(rest[0] if len(rest) == 1 else terms.build(sympy.Mul, *rest), -sign)
    return [] if term is sympy.S.Zero else [(sign, Formula(term))]


def flow(
    site: Site, role: str, rate: Value, source: Cell | None = None, target: Cell | None = None
) -> Formula:
    cell = site.part(role, "flow", rate)
    cell.source, cell.target = source, target
    return cell.mention


def order_of(site: Site, order: Formula) -> int:
    return site.whole(order, "its order", 1, limits.ORDER)


def _lagged(site: Site, role: str, lag: Lag, first: Formula) -> Cell:
    site.draft.take_room(2 * lag.order, site.cell.title, site.cell.location)
    cell = site.part(role, "stock", first)
    cell.lag = lag
    return cell


def smooth(
    site: Site, signal: Formula, time: Formula, first: Formula | None, order: int
) -> Formula:
    first = signal if first is None else first
    if not site.draft.varies(time):
        return _lagged(site, "smooth", Lag(Smooth, "value", signal, time, order), first).mention
    lag = time if order == 1 else site.named("lag", time / order)
    for _ in range(order):
        stage = site.part("smoothed", "stock", first)
        flow(site, "change", (signal - stage.mention) / lag, target=stage)
        signal = first = stage.mention
    return signal


def material_delay(
    site: Site, inflow: Formula, time: Formula, first: Formula | None, order: int
) -> Formula:
    """The library's blocks would start from what a time is, and not from its initial equation."""
    first = inflow if first is None else first
    if not site.draft.varies(time):
        return _lagged(
            site, "delay", Lag(MaterialDelay, "outflow", inflow, time, order), first
        ).mention
    stay = time if order == 1 else site.named("stay", time / order)
    return stages(site, inflow, first, [stay] * order)[0]


def stages(
    site: Site, inflow: Formula, first: Formula, stays: Sequence[Formula]
) -> tuple[Formula, Formula]:
    """A chain of stocks, one for each stay. This gives its outflow and its content."""
    stocks = [site.part("stage", "stock", first * stays[0])]
    stocks += [site.part("stage", "stock", stocks[0].mention) for _ in stays[1:]]
    outflow = flow(site, "entering", inflow, target=stocks[0])
    for stock, following, stay in zip(stocks, [*stocks[1:], None], stays, strict=True):
        outflow = flow(site, "leaving", stock.mention / stay, stock, following)
    return outflow, sum_of(stock.mention for stock in stocks)


def steps_in(site: Site, time: Formula) -> Formula:
    """The nearest whole number, and at least one. A half counts up, whatever its rounding."""
    return maximum(floor(time / step_of(site) + 0.500001), 1)


def whole_steps(site: Site, time: Formula) -> Formula:
    """That time as it is at the start, in a whole number of steps."""
    return site.fixed("time", step_of(site) * steps_in(site, time))


def earlier(site: Site, signal: Value, time: Formula, first: Value) -> Formula:
    """``time`` is fixed, and a whole number of steps. The value holds for a step."""
    past = delayed(signal, time, site.fixed("first", first))
    return site.part("earlier", "held" if site.draft.method == "rk4" else "aux", past).mention


def fixed_delay(site: Site, signal: Formula, time: Formula, first: Formula | None) -> Formula:
    return earlier(site, signal, whole_steps(site, time), signal if first is None else first)


def previous(site: Site, signal: Formula, first: Formula | None = None) -> Formula:
    return earlier(site, signal, step_of(site), 0 if first is None else first)


def sample_if_true(site: Site, condition: Formula, signal: Formula, first: Formula) -> Formula:
    sample = site.result("sample", "aux")
    sample.value = choose(condition, signal, previous(site, sample.mention, first))
    sample.at_start = number(first)
    return sample.mention


def average_of(site: Site, signal: Formula, time: Formula, first_trend: Formula | None) -> Formula:
    first = signal if first_trend is None else signal / (1 + first_trend * time)
    average = site.part("average", "stock", first)
    flow(site, "change", (signal - average.mention) / time, target=average)
    return average.mention


def ramp(slope: Formula, start: Formula, end: Formula | None = None) -> Formula:
    return choose(now > start, slope * ((now if end is None else minimum(now, end)) - start), 0)


def redrawn(
    site: Site, draw: Formula, low: Formula | None = None, high: Formula | None = None
) -> Formula:
    """A random value that holds for one step. One outside its bounds is drawn again."""
    site.warn_once(
        "is random. Its numbers come from the seed of the run, so they are not those that the "
        "original tool would draw."
    )
    cell = site.part("draw", "held", draw)
    if low is not None and high is not None:
        cell.is_rejected = (cell.mention < low) | (cell.mention > high)
    return cell.mention


def present_value(
    site: Site, stream: Formula, rate: Formula, first: Formula, factor: Formula, is_at_end: bool
) -> Any:
    step = step_of(site)
    growth = 1 + rate * step if is_at_end else constant(1)
    discount = site.part("discount", "stock", 1 / growth)
    gathered = site.part("sum", "stock", first)
    flow(site, "discounting", discount.mention * rate / growth, source=discount)
    adding = flow(site, "adding", stream * discount.mention, target=gathered)
    return (gathered.mention + adding * step) * factor
