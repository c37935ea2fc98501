"""Step control: how far an island's series can be trusted."""

from habm.kernel import codes
from habm.kernel.crossings import (
    first_crossing,
    first_fence,
    load_poly,
    mark_thresholds,
    time_below_zero,
)  # fmt: skip
from habm.kernel.family import part_of
from habm.kernel.layers import (
    cells_in_lane,
    home_in_lane,
    is_live,
    load_values,
    scale_of,
    store_curves,
)
from habm.kernel.native import INFINITY, NAN, inline, isfinite, isnan, per_island, power, sqrt
from habm.kernel.polynomials import raised, slope_at, value_at
from habm.kernel.program import State, System
from habm.kernel.series import SATURATED
from habm.kernel.sides import note_trouble, stay_on_thresholds
from habm.kernel.sliding import expand
from habm.kernel.state import Entity, Island, World
from habm.kernel.values import AT, FROZEN, compute_values, mark_live

SHORTEST_STEP = 1e-15  # for crossing a singularity at the very start, where an instant has no width
PATIENT_STALLS = 100  # steps shorter than an instant are taken as they are, this many in a row
CHECK_POINT = 0.9375  # near the step's end, but not at it: a flow may be undefined just beyond
TAIL_RATIO = 10  # the term before the last may be this many tolerances: it counts if the last is 0
OVERSHOOT = 1.06  # a step goes this far past the root of a parabola, in case the real one is later
FAINT = 30  # however far below atol, a stock keeps this many times rtol
OVERFLOWING = 1e150  # a stock this large has lost its series to overflow
UNDERFLOW = 700.0  # exp(-700) is about the least float with all its digits


@inline
def is_integrated(world: World, state: State) -> bool:
    return state.kind == codes.INTEGRAL or (state.kind == codes.LEVEL and not world.is_given)


@inline
def tolerance_for(world: World, state: State, value: float) -> float:
    return world.atol + world.rtol * (abs(value) + state.least_size)


def has_nan(world: World, system: System) -> bool:
    total = 0.0
    if system.has_branches:
        for state in system.states:
            for lane in range(state.layer.lanes if is_integrated(world, state) else 0):
                total += abs(state.layer.work[state.rate * state.layer.lanes + lane])
        for watch in system.watches:
            for lane in range(watch.layer.lanes):
                total += watch.layer.work[watch.row * watch.layer.lanes + lane]
    return isnan(total)


def note_undefined(world: World, entity: Entity, state: State, value: float, rate: float) -> None:
    fault = codes.UNDEFINED if isnan(rate) and isfinite(value) else codes.BLOW_UP
    note_trouble(world, fault, entity, state.label)


def are_defined(world: World, system: System) -> bool:
    for state in system.states:
        if state.kind == codes.LEVEL or state.kind == codes.INTEGRAL:
            layer = state.layer
            for lane in range(layer.lanes):
                value = layer.work[state.row * layer.lanes + lane]
                rate = layer.work[(state.row + 1) * layer.lanes + lane]
                if not isfinite(value) or not isfinite(rate):
                    entity = part_of(home_in_lane(world, layer, lane), state.part)
                    note_undefined(world, entity, state, value, rate)
                    return False
    return True


def measure_tails(world: World, system: System, order: int) -> bool:
    """Find the largest of the last terms, and of those before, in tolerances. False if NaN."""
    last = 0.0
    before = 0.0
    total = 0.0  # catches NaN, which max() would lose
    for state in system.states:
        if is_integrated(world, state):
            work = state.layer.work
            lanes = state.layer.lanes
            for lane in range(lanes):
                value = work[state.row * lanes + lane]
                tolerance = tolerance_for(world, state, value)
                if abs(value) > 1e-250 and state.kind == codes.LEVEL:  # a trace may grow again
                    tolerance = min(tolerance, FAINT * world.rtol * abs(value))
                per_tolerance = 1 / tolerance
                a = abs(work[(state.row + order) * lanes + lane]) * per_tolerance
                b = abs(work[(state.row + order - 1) * lanes + lane]) * per_tolerance
                if state.is_tap:  # the signal is its rate, whose last term is one order lower
                    a = 0.0
                    rate = work[(state.row + 1) * lanes + lane]
                    size = abs(work[(state.row + order) * lanes + lane]) * order
                    b = TAIL_RATIO * size / (world.atol + world.rtol * abs(rate))
                last, before, total = max(last, a), max(before, b), total + (a + b)
    for threshold in system.thresholds:
        if not threshold.is_plain:
            work = threshold.layer.work
            lanes = threshold.layer.lanes
            for lane in range(lanes):
                is_finite = isfinite(work[threshold.gap * lanes + lane])
                if is_finite and is_live(system, threshold.layer, threshold.gap, lane):
                    per_tolerance = 1 / (world.atol + world.rtol * scale_of(world, threshold, lane))
                    a = abs(work[(threshold.series + order) * lanes + lane]) * per_tolerance
                    b = abs(work[(threshold.series + order - 1) * lanes + lane]) * per_tolerance
                    last, before, total = max(last, a), max(before, b), total + (a + b)
    world.last_tail = last
    world.tail_before = before * (1.0 / TAIL_RATIO)
    return isfinite(total)


def natural_step(world: World, system: System, order: int) -> float:
    """The step at which the last two terms reach the tolerance; NaN if there is no series."""
    if not measure_tails(world, system, order):
        return NAN
    step = power(world.last_tail, -world.reciprocals[order]) if world.last_tail else INFINITY
    if world.tail_before and (step == INFINITY or world.tail_before > world.last_tail * step):
        step = power(world.tail_before, -world.reciprocals[order - 1])
    return step


def likely_step(world: World, island: Island, limit: float) -> float:
    """How far the curves will probably be needed: until a change, or a threshold straight ahead."""
    system = island.system
    step = min(limit, 1.5 * island.pace)
    expand(world, system, 2)
    for threshold in system.thresholds:
        work = threshold.layer.work
        lanes = threshold.layer.lanes
        for lane in range(lanes):
            gap = work[threshold.gap * lanes + lane]
            slope = work[(threshold.series + 1) * lanes + lane]
            if gap * slope < 0 and 1.7 * abs(gap) < step * abs(slope):
                bending = work[(threshold.series + 2) * lanes + lane] * gap / slope / slope
                is_straight = bending < 0.2  # at 0.25 it would turn just as it got there
                if is_straight and is_live(system, threshold.layer, threshold.gap, lane):
                    step = -OVERSHOOT * gap / slope / (0.5 + sqrt(0.25 - max(bending, 0.0)))
    return step


def order_for(world: World, island: Island, step: float) -> int:
    """Expand just far enough for a short step; 0 if that takes all the orders there are."""
    order = max(island.order - 1, 3)
    while order < world.program.order - 1:
        expand(world, island.system, order)
        if not measure_tails(world, island.system, order):
            break
        excess = max(world.last_tail * step, world.tail_before) * raised(step, order - 1)
        if excess <= 1:
            island.order = order + (excess > 0.03)  # so that it need not fail first next time
            return order
        order += 1 if excess < 10 else 2
    return 0


def within_convergence(world: World, system: System, order: int, step: float) -> float:
    """Shorten a step until each function's series converges, however small its values are.

    Otherwise a narrow peak far ahead, whose foot is below the tolerance, would be stepped over.
    """
    c = world.poly
    for op in system.curved:
        layer = op.layer
        for lane in range(layer.lanes):
            if not is_live(system, layer, op.out, lane):
                continue
            argument = layer.work[op.a * layer.lanes + lane]
            flat = 0.0  # beyond this the function is constant to a float
            if op.code == codes.EXP:
                flat = SATURATED if argument > 0 else UNDERFLOW
            elif op.code == codes.TANH:
                flat = 0.5 * UNDERFLOW
            if flat and abs(argument) > flat:
                load_poly(world, layer, op.a, lane, order, 1.0 if argument > 0 else -1.0)
                c[0] -= flat - 5
                step = time_below_zero(world, order, step)
                continue
            if op.code == codes.DIVIDE:  # x / (K + x) looks constant until x is near K
                divisor = layer.work[op.b * layer.lanes + lane]
                load_poly(world, layer, op.b, lane, order, 1.0 if divisor > 0 else -1.0)
                c[0] *= 0.75
                step = time_below_zero(world, order, step)
            if op.code == codes.POWER and abs(layer.work[op.out * layer.lanes + lane]) < 1e-290:
                load_poly(world, layer, op.a, lane, order, -1.0 if argument > 0 else 1.0)
                c[0] += 4 * abs(argument)  # it has underflowed: look again once its base has grown
                step = time_below_zero(world, order, step) if argument else step
                continue
            load_poly(world, layer, op.b if op.code == codes.TANH else op.out, lane, order, 1.0)
            for _ in range(200):
                head = 0.0
                reach = 1.0
                for k in range(order - 1):
                    head += abs(c[k]) * reach if 2 * k <= order else 0.0
                    reach *= step
                if not (abs(c[order - 1]) + abs(c[order]) * step) * reach > 0.01 * head > 0:
                    break
                step *= 0.7
    return step


def mismatch(world: World, system: System, order: int, step: float) -> float:
    """How far the real flows and gaps are from their series near the step's end, in tolerances."""
    t = CHECK_POINT * step
    load_values(world, system, t, world.island.degree)
    compute_values(world, system.moving, FROZEN)
    worst = 0.0
    for state in system.states:
        if is_integrated(world, state):
            layer = state.layer
            for lane in range(layer.lanes):
                cells = cells_in_lane(world, layer, lane)
                rate = layer.work[state.rate * layer.lanes + lane]
                slope = slope_at(cells, state.cell, order, t)
                value = layer.work[state.row * layer.lanes + lane]
                if value == 0 and slope == 0 and abs(rate) > 1e-300 and not world.slide.count:
                    return INFINITY  # it leaves zero by a term beyond the series
                size = max(abs(value), abs(cells[state.cell]))
                size = abs(rate) * t / order if state.is_tap else size
                error = abs(rate - slope) * t / (order * tolerance_for(world, state, size))
                worst = INFINITY if isnan(error) else max(worst, error)
    for threshold in system.thresholds:
        if not threshold.is_plain:
            layer = threshold.layer
            for lane in range(layer.lanes):
                start = layer.work[(threshold.side + 3) * layer.lanes + lane]
                if isfinite(start) and is_live(system, layer, threshold.gap, lane):
                    load_poly(world, layer, threshold.series, lane, order, 1.0)
                    world.poly[0] = start
                    real = layer.work[threshold.gap * layer.lanes + lane]
                    tolerance = world.atol + world.rtol * (
                        scale_of(world, threshold, lane) + abs(start)
                    )
                    error = abs(real - value_at(world.poly, 0, order, t)) / (10 * tolerance)
                    worst = INFINITY if isnan(error) else max(worst, error)
    return worst


def verified_step(world: World, system: System, order: int, step: float) -> float:
    """Halve a step until the series agree with the real flows. That catches terms beyond them."""
    previous = INFINITY
    while step > shortest_step(world):
        error = mismatch(world, system, order, step)
        if error <= 4 or world.fault:
            break
        if 0.25 * previous < error < 1e4:  # truncation would fall far faster: this is rounding
            return 2 * step
        previous = error
        step *= 0.5
    return step


def shortest_step(world: World) -> float:
    """It grows while the island stalls, so that a value which rounding holds back gets away."""
    stalls = min(world.island.stalls, 200)
    return max(4 * codes.INSTANT * world.now, SHORTEST_STEP) * (1 + stalls * stalls // 100)


def keep_gaps(system: System) -> None:
    for threshold in system.thresholds:
        work = threshold.layer.work
        lanes = threshold.layer.lanes
        for lane in range(lanes):
            work[(threshold.side + 3) * lanes + lane] = work[threshold.gap * lanes + lane]


@per_island
def plan_step(world: World, island: Island, limit: float) -> float:
    """Store the island's curves, and give the time to its next crossing or the end of its step."""
    system = island.system
    is_exact = system.degree >= 0 and not world.slide.count
    expand(world, system, 1)
    mark_live(world, system, island.shape.method < codes.EULER)
    is_singular = has_nan(world, system)  # as where(x > 0, y / x, 0) has as x leaves 0
    if is_singular:
        stay_on_thresholds(world, system)
        expand(world, system, 1)
        mark_live(world, system, island.shape.method < codes.EULER)
    if not are_defined(world, system):
        island.degree = 0
        return INFINITY
    if is_singular:
        return leave_threshold(world, island, limit)
    if system.has_calls and not world.is_given:
        return cross_singularity(world, island, limit)
    reach = INFINITY if is_exact else likely_step(world, island, limit)
    order = max(system.degree, 1) if is_exact else 0
    step = limit
    may_be_short = world.program.shortens_series and not len(system.delays)
    if may_be_short and shortest_step(world) * 1e4 < reach < island.taylor_step:
        order = order_for(world, island, reach)
        step = reach
    if order:
        expand(world, system, order)
    else:
        order = world.program.order
        expand(world, system, order)
        reach = natural_step(world, system, order)
        if not reach > 0:
            return cross_singularity(world, island, limit)
        island.taylor_step = island.taylor_step if world.is_given else reach
        count_stiffness(world, island, reach, limit)
    island.degree = max(order, 3) if world.is_given else order
    store_curves(world, system, order, island.degree)
    step = min(reach, step)
    if step == INFINITY and is_exact and not len(system.thresholds) + len(system.fences):
        return step
    if reach == INFINITY:  # search a stretch that grows with time
        step = min(step, max(1.0, world.now) * (64 if is_exact else 1))
    if not is_exact:
        if (
            world.is_given and island.shape.method < codes.EULER
        ):  # Radau must not skip a peak either
            island.implicit_step = within_convergence(world, system, order, island.implicit_step)
        step = within_convergence(world, system, order, step)
        if step < min(limit, codes.INSTANT * world.now) and island.stalls > PATIENT_STALLS:
            return cross_singularity(world, island, limit)
    step = first_fence(world, system, order, step)
    step = first_crossing(world, system, order, step, reach)
    mark_thresholds(world, system, step)
    if step > 0 and not is_exact and not system.has_calls and may_hide_terms(system):
        keep_gaps(system)
        verified = verified_step(world, system, order, step)
        if verified < step:
            unmark_roots(world, system)
        step = verified
    return step if step > 0 else min(shortest_step(world), limit)


@inline
def may_hide_terms(system: System) -> bool:
    """In a linear system each order follows from the one before, and relative to a stock that is
    not zero the tails show all that is to come."""
    if not system.is_linear:
        return True
    for state in system.states:
        for lane in range(state.layer.lanes):
            if state.layer.work[state.row * state.layer.lanes + lane] == 0:
                return True
    return False


def unmark_roots(world: World, system: System) -> None:
    for threshold in system.thresholds:
        for lane in range(threshold.layer.lanes):
            cells = cells_in_lane(world, threshold.layer, lane)
            cells[threshold.cell + codes.MARK] = min(cells[threshold.cell + codes.MARK], 0.0)


def leave_threshold(world: World, island: Island, limit: float) -> float:
    """A very short step whose slopes are the rates at its end, so that 0 / 0 takes its limit."""
    system = island.system
    island.degree = 3 if world.is_given else 1
    store_curves(world, system, 1, island.degree)
    unmark_roots(world, system)
    step = min(shortest_step(world), limit)
    world.trusts_roots = world.trusts_surfaces = False
    for _ in range(60):
        load_values(world, system, step, 1)
        compute_values(world, system.values, AT)
        for state in system.states:
            layer = state.layer
            for lane in range(layer.lanes if is_integrated(world, state) else 0):
                cells = cells_in_lane(world, layer, lane)
                rate = layer.work[state.rate * layer.lanes + lane]
                if isfinite(rate):
                    cells[state.cell + 1] += 0.3 * (rate - cells[state.cell + 1])
    return step


def cross_singularity(world: World, island: Island, limit: float) -> float:
    """Where there is no series, as for sqrt(h) at h = 0, go a very short way in a straight line."""
    system = island.system
    island.degree = 3 if world.is_given else 1
    store_curves(world, system, 1, island.degree)
    step = min(shortest_step(world), limit)
    far = min(250 * step, limit)  # a crossing this near is within the tolerance of the singularity
    root = first_crossing(world, system, 1, far, INFINITY)
    mark_thresholds(world, system, root if root < far else step)
    if 0 < root < far:
        return root
    load_values(world, system, step, 1)
    compute_values(world, system.moving, FROZEN)
    for state in system.states:
        if is_integrated(world, state):
            layer = state.layer
            for lane in range(layer.lanes):
                home = home_in_lane(world, layer, lane)
                rate = layer.work[state.rate * layer.lanes + lane]
                error = abs(rate - home.cells[state.cell + 1]) * step
                size = abs(home.cells[state.cell])
                if error > 1e-8 + 1e-6 * size or size > OVERFLOWING:
                    note_trouble(world, codes.BLOW_UP, part_of(home, state.part), state.label)
    return step


def count_stiffness(world: World, island: Island, reach: float, limit: float) -> None:
    """A step is stiff if stability limits it: even its terms of order 2 are near the tolerance."""
    if island.shape.method != codes.AUTO or world.is_given or not reach < limit:
        return
    is_stiff = not world.slide.count
    has_stocks = False
    for state in island.system.states:
        if state.kind == codes.LEVEL and is_stiff:
            has_stocks = True
            work = state.layer.work
            lanes = state.layer.lanes
            for lane in range(lanes):
                tolerance = tolerance_for(world, state, work[state.row * lanes + lane])
                if abs(work[(state.row + 2) * lanes + lane]) * reach * reach > 200 * tolerance:
                    is_stiff = False
    if not is_stiff or not has_stocks:
        island.stiffness = max(island.stiffness - 1, 0)
    else:
        island.stiffness += 50 if island.stalls else 1  # no time to lose if steps are that short
