"""Conveyors: belts of slats, each of which holds what went in during one step."""

from collections.abc import Sequence
from typing import NamedTuple

from habm.formalism.expressions import Formula
from habm.formalism.functions import maximum, minimum
from habm.importers.equations import dynamics, limits, queues
from habm.importers.equations.arithmetic import clamped, constant, plain, sum_of
from habm.importers.equations.draft import Cell
from habm.importers.equations.syntax import Listed, Node
from habm.importers.xmile.document import Element
from habm.importers.xmile.scopes import Variable
from habm.importers.xmile.sites import XmileSite

# Any other may change how loads overtake each other.
_OPTIONS = {"discrete", "batch_integrity", "one_at_a_time", "exponential_leak"}


class _Leak(NamedTuple):
    flow: Cell
    fraction: Formula
    zone: tuple[float, float]  # as shares of the belt, from where material enters


def define(
    site: XmileSite, belt: Element, first: Node, flows: Sequence[tuple[int, Variable, Formula]]
) -> None:
    def setting(tag: str) -> Formula | None:
        element = belt.find(tag)
        return site.named(tag, site.given(element)) if element and element.text else None

    ends = [(sign, flow, next(site.draft.read_by(rate))) for sign, flow, rate in flows]
    inflows = [cell for sign, _, cell in ends if sign > 0]
    leaks = [
        _leak(site, flow.element, cell)
        for sign, flow, cell in ends
        if sign < 0 and flow.element.find("leak")
    ]
    exits = [cell for sign, flow, cell in ends if sign < 0 and not flow.element.find("leak")]
    time, arrest = setting("len"), setting("arrest")
    problems = {
        "runs with RK4": site.draft.method != "euler",
        "is discrete": belt.says("discrete"),
        "is arrested at times": arrest is not None and plain(arrest) != 0,
        "starts from a list of amounts": isinstance(first, Listed),
        "spreads its inflow along the belt": any(
            f.element.get("spreadflow", "beginning") != "beginning" for _, f, _ in ends
        ),
        "has more than one outflow that is no leak": len(exits) > 1,
        "has no transit time": time is None,
    }
    for problem in filter(problems.get, problems):
        raise site.mistake(f"is a conveyor that {problem}, which habm cannot import.")
    assert time is not None
    if leaks or setting("sample") is not None or belt.attributes.keys() - _OPTIONS:
        site.require_unvarying(time, "a transit time")
    site.cell.value = site.value(first)
    entering = site.named("entering", sum_of(cell.mention for cell in inflows))
    if leaks:
        leaving = _with_leaks(site, time, entering, leaks, belt.says("exponential_leak"))
    elif site.draft.varies(time):  # each load keeps the time that it had on entering
        steady = site.fixed("steady", site.cell.mention / dynamics.whole_steps(site, time))
        leaving = queues.material(site, entering, time, steady, constant(0))
    else:
        transit = dynamics.whole_steps(site, time)
        leaving = dynamics.earlier(site, entering, transit, site.cell.mention / transit)
    if not exits:
        exits = [site.part("leaving", "flow")]
        site.cell.pipes.append((-1, exits[0].mention))
    exits[0].value, exits[0].is_non_negative = leaving, True
    bounds = [setting("in_limit")]
    if (capacity := setting("capacity")) is not None:
        freed = sum_of(cell.mention for cell in (*exits, *(leak.flow for leak in leaks)))
        bounds.append((capacity - site.cell.mention) / site.draft.step + freed)
    is_belt_fed = any(flow.conveyor for sign, flow, _ in ends if sign > 0)
    site.draft.afterwards.append(lambda: _admit(site, inflows, bounds, is_belt_fed))


def _leak(site: XmileSite, flow: Element, cell: Cell) -> _Leak:
    """Stella writes its fraction as the flow's equation."""
    written = next(
        (each for each in (flow.find("leak"), flow.find("eqn")) if each and each.text), None
    )
    try:
        zone = float(flow.get("leak_start", "0")), float(flow.get("leak_end", "1"))
    except ValueError:
        zone = 1, 0
    if written is None or not 0 <= zone[0] <= zone[1] <= 1:
        raise cell.mistake("is a leak without a fraction, or with a zone that is not on the belt.")
    return _Leak(cell, site.named("fraction", site.given(written)), zone)


def _with_leaks(
    site: XmileSite, time: Formula, entering: Formula, leaks: Sequence[_Leak], is_exponential: bool
) -> Formula:
    """A linear leak takes its fraction of each load in equal parts, and an exponential one takes
    it per unit of time from what is left. The belt starts as a steady inflow would leave it."""
    step = site.draft.step
    count = site.whole(dynamics.steps_in(site, time), "the steps of its transit", 1, limits.ORDER)
    zones = [
        [n for n in range(count) if leak.zone[0] <= (n + 0.5) / count <= leak.zone[1]]
        for leak in leaks
    ]

    def losses(n: int, content: Formula, load: Formula) -> list[Formula]:
        lost: list[Formula] = []
        for leak, zone in zip(leaks, zones, strict=True):
            wanted = leak.fraction * (
                content * step if is_exponential else load / max(len(zone), 1)
            )
            lost.append(
                site.named("lost", clamped(wanted, 0, content - sum_of(lost)))
                if n in zone
                else constant(0)
            )
        return lost

    profile = [constant(1)]  # what is left of a load of 1, on each slat
    for n in range(count - 1):
        profile.append(
            site.fixed("profile", profile[n] - sum_of(losses(n, profile[n], constant(1))))
        )
    steady = site.fixed("load", site.cell.mention / sum_of(profile))
    passed = load = entering * step
    shed = []
    for n in range(count):
        content = dynamics.previous(site, passed, steady * profile[n])
        load = content if is_exponential else dynamics.previous(site, load, steady)
        shed.append(losses(n, content, load))
        passed = content - sum_of(shed[-1])
    for leak, amounts in zip(leaks, zip(*shed, strict=True), strict=True):
        leak.flow.value = sum_of(each for each in amounts if plain(each) != 0) / step
        leak.flow.is_non_negative = True
    return passed / step  # type: ignore[no-any-return]


def _admit(
    site: XmileSite, inflows: Sequence[Cell], bounds: Sequence[Formula | None], is_belt_fed: bool
) -> None:
    """Inflows are served in their order. What is not admitted stays where it was."""
    rooms = [each for each in bounds if each is not None and (plain(each) or 0) < 1e300]
    if rooms and is_belt_fed:
        raise site.mistake(
            "is a conveyor with a limit that is fed by another, which habm cannot import."
        )
    for cell in inflows:
        if not cell.is_non_negative:
            cell.value, cell.is_non_negative = maximum(cell.value, 0), True
        for room in rooms:
            cell.value = minimum(cell.value, maximum(room, 0))
        rooms = [room - cell.mention for room in rooms]
