"""Filippov's sliding motion: the mix of branches that keeps a gap at zero.

Order k + 1 of a gap is linear in order k of the weights, with the same slopes for every k. So each
order of the weights comes from one small linear system, and only order 0 needs Newton's method.
"""

from habm.kernel.basics import account
from habm.kernel.codes import SIDE, SLIDING
from habm.kernel.layers import cells_in_lane, load_curves
from habm.kernel.native import grown
from habm.kernel.program import System, Threshold
from habm.kernel.series import compute_order, start_series
from habm.kernel.state import World
from habm.kernel.values import FROZEN, compute_values

NUDGE = 2.0**-16  # of a weight, for its slopes: their rounding and their curvature are both 1e-10
SINGULAR = 1e-8  # a pivot this small, relative to the slopes, leaves its weight as it is


def gather_sliding(world: World, system: System) -> None:
    slide = world.slide
    slide.count = 0
    if not system.has_weights:
        return
    for threshold in system.thresholds:
        if threshold.weight:
            layer = threshold.layer
            for lane in range(layer.lanes):
                is_on = layer.work[threshold.gap * layer.lanes + lane] == 0
                if is_on and cells_in_lane(world, layer, lane)[threshold.cell + SIDE] == SLIDING:
                    add_sliding(world, threshold, lane)


def add_sliding(world: World, threshold: Threshold, lane: int) -> None:
    slide = world.slide
    if slide.count == len(slide.lane_of):
        room = slide.count + slide.count // 4 + 4
        slide.thresholds = grown(world.memory, Threshold, slide.thresholds, room)
        slide.lane_of = grown(world.memory, int, slide.lane_of, room)
        slide.is_twin = grown(world.memory, int, slide.is_twin, room)
        slide.rates = grown(world.memory, float, slide.rates, room)
        slide.slopes = grown(world.memory, float, slide.slopes, room * room)
        slide.matrix = grown(world.memory, float, slide.matrix, room * room)
    slide.thresholds[slide.count] = threshold
    slide.lane_of[slide.count] = lane
    slide.count += 1


def weight_of(world: World, i: int, k: int) -> float:
    threshold = world.slide.thresholds[i]
    layer = threshold.layer
    return layer.work[(threshold.weight.row + k) * layer.lanes + world.slide.lane_of[i]]


def set_weight(world: World, i: int, k: int, value: float) -> None:
    threshold = world.slide.thresholds[i]
    layer = threshold.layer
    layer.work[(threshold.weight.row + k) * layer.lanes + world.slide.lane_of[i]] = value


def gap_term(world: World, i: int, k: int) -> float:
    threshold = world.slide.thresholds[i]
    layer = threshold.layer
    return layer.work[(threshold.series + k) * layer.lanes + world.slide.lane_of[i]]


def compute_first_order(world: World, system: System) -> None:
    compute_values(world, system.moving_logic, FROZEN)
    start_series(world, system)
    compute_order(world, system, 1)


def find_weights(world: World, system: System) -> bool:
    """Solve for order 0 of the weights. False if no mix holds the gaps at zero."""
    slide = world.slide
    count = slide.count
    for i in range(count):
        set_weight(world, i, 0, 0.5)
    for _ in range(20):
        size = 0.0
        compute_first_order(world, system)
        for i in range(count):
            slide.rates[i] = gap_term(world, i, 1)
        for j in range(count):
            weight = weight_of(world, j, 0)
            set_weight(world, j, 0, weight - NUDGE)
            compute_first_order(world, system)
            for i in range(count):
                slide.slopes[i * count + j] = gap_term(world, i, 1)
            set_weight(world, j, 0, weight + NUDGE)
            compute_first_order(world, system)
            set_weight(world, j, 0, weight)
            for i in range(count):
                slide.slopes[i * count + j] = (
                    gap_term(world, i, 1) - slide.slopes[i * count + j]
                ) / (2 * NUDGE)
                size = max(size, abs(slide.slopes[i * count + j]))
            account(world, count)
        error = 0.0
        for i in range(count):
            error += abs(slide.rates[i])
        pair_twins(world)
        solve(world)
        for i in range(count):
            set_weight(world, i, 0, weight_of(world, i, 0) - slide.rates[i])
        if error <= 1e-10 * size:
            compute_values(world, system.moving_logic, FROZEN)
            return True
    return False


def pair_twins(world: World) -> None:
    """``x > 0`` and ``x / 2 > 0`` are one surface, so their flows switch together."""
    slide = world.slide
    n = slide.count
    slopes = slide.slopes
    for i in range(n):
        slide.is_twin[i] = 0
        for j in range(i):
            if slide.is_twin[j] or slopes[j * n + i] == 0:
                continue
            ratio = slopes[i * n + i] / slopes[j * n + i]
            is_parallel = ratio != 0
            for k in range(n):
                misfit = abs(slopes[i * n + k] - ratio * slopes[j * n + k])
                is_parallel = is_parallel and misfit <= SINGULAR * abs(slopes[i * n + i])
            if is_parallel:
                size = abs(slopes[j * n + i])
                for k in range(n):
                    slopes[i * n + k] = 0.0
                slopes[i * n + i] = size
                slopes[i * n + j] = -size if ratio > 0 else size
                slide.is_twin[i] = 1
                break


def solve(world: World) -> None:
    """`rates` becomes the x of ``slopes @ x = rates``, by Gauss-Jordan elimination."""
    slide = world.slide
    n = slide.count
    m = slide.matrix
    x = slide.rates
    slide.is_ambiguous = False
    for k in range(n * n):
        m[k] = slide.slopes[k]
    for i in range(n):
        x[i] = 0.0 if slide.is_twin[i] else x[i]
    for i in range(n):
        pivot = i
        size = 0.0
        for row in range(n):
            size = max(size, abs(slide.slopes[row * n + i]))
            if row > i and abs(m[row * n + i]) > abs(m[pivot * n + i]):
                pivot = row
        if not abs(m[pivot * n + i]) > SINGULAR * size:
            m[i * n + i] = 0.0
            slide.is_ambiguous = slide.is_ambiguous or size > 0
            continue
        for k in range(n):
            m[i * n + k], m[pivot * n + k] = m[pivot * n + k], m[i * n + k]
        x[i], x[pivot] = x[pivot], x[i]
        for row in range(n):
            factor = m[row * n + i] / m[i * n + i]
            if row != i and factor != 0:
                for k in range(i, n):
                    m[row * n + k] -= factor * m[i * n + k]
                x[row] -= factor * x[i]
    for i in range(n):
        x[i] = x[i] / m[i * n + i] if m[i * n + i] else 0.0


def hold_to_surfaces(world: World, k: int) -> None:
    """Clear the rounding from order k of each stock that slides at a constant level."""
    slide = world.slide
    for i in range(slide.count):
        state = slide.thresholds[i].snaps
        if state:
            state.layer.work[(state.row + k) * state.layer.lanes + slide.lane_of[i]] = 0.0


def expand(world: World, system: System, order: int) -> None:
    """Compute the series of every row up to this order."""
    slide = world.slide
    if system.order == 0:
        load_curves(world, system)
        start_series(world, system)
        hold_to_surfaces(world, 1)
    for k in range(system.order + 1, order + 1):
        if slide.count:
            slide_order(world, system, k)
        else:
            compute_order(world, system, k)
    system.order = max(system.order, order)


def slide_order(world: World, system: System, k: int) -> None:
    slide = world.slide
    for i in range(slide.count):
        set_weight(world, i, k, 0.0)
    for trial in range(3):
        if trial == 2:
            for i in range(slide.count):
                slide.rates[i] = gap_term(world, i, k + 1)
            solve(world)
            for i in range(slide.count):
                set_weight(world, i, k, -(k + 1) * slide.rates[i])
        compute_order(world, system, k + 1 if trial == 1 else k)
    hold_to_surfaces(world, k + 1)
