"""Steps by other methods than Taylor's: Euler, RK4 and scipy's Radau.

Each gives the stocks an interpolant, at most a cubic, over a *span*. Guards and hazards are then
expanded on the interpolant, so they are located as exactly as ever.
"""

from habm.kernel import codes
from habm.kernel.basics import append, ask
from habm.kernel.family import focus, part_of
from habm.kernel.holding import hold_values
from habm.kernel.layers import cells_in_lane, load_moment, load_values
from habm.kernel.native import floor, inline, isfinite
from habm.kernel.polynomials import value_at
from habm.kernel.program import System
from habm.kernel.series import compute_order
from habm.kernel.state import Island, World
from habm.kernel.tapes import evaluate
from habm.kernel.values import FREE, FROZEN, compute_values

STIFF_STEPS = 1000  # about as long in Taylor steps as a few of Radau's take
WORTHWHILE = 300.0  # Radau's steps must be this many times longer to pay
FUTILE_STEPS = 25
MOST_IMPLICIT_STOCKS = 5000  # the Jacobian takes time in the square of this
VALUES, RATES, SECOND_ORDER = range(3)


def take_fixed_step(world: World, island: Island) -> None:
    """To the next point of the grid. RK4's interpolant is its continuous extension of order 3."""
    system = island.system
    step = island.shape.step
    point = floor(world.instant_end / step) + 1
    h = (point * step - world.now) - world.fine
    if abs(h - step) <= codes.INSTANT * world.now:
        h = step
    if len(system.helds):
        hold_values(world, island, point, h)
    if system.slopes:
        take_slopes(world, island, system)
    else:
        take_stages(world, system, h, 1 if island.shape.method == codes.EULER else 4)
    island.span = h
    fit_calls(world, island, FREE)


@inline
def take_slopes(world: World, island: Island, system: System) -> None:
    """Constant rates need no series, so one tape gives them all."""
    focus(world, island.home)
    tape = system.slopes
    evaluate(world, tape)
    cells = island.home.cells
    for position in range(len(tape.outputs)):
        state = system.states[position]
        if state.kind == codes.LEVEL:
            cells[state.cell + 1] = tape.registers[tape.outputs[position]]


def take_stages(world: World, system: System, h: float, stages: int) -> None:
    load_values(world, system, 0.0, 0)
    for stage in range(stages):
        if stage:
            start_stage(world, system, h if stage == 3 else 0.5 * h)
        compute_values(world, system.values, FREE)
        for state in system.states:
            if state.kind == codes.LEVEL:
                layer = state.layer
                for lane in range(layer.lanes):
                    cells = cells_in_lane(world, layer, lane)
                    rate = layer.work[state.rate * layer.lanes + lane]
                    layer.work[(state.row + 1) * layer.lanes + lane] = rate
                    add_stage(cells, state.cell, stage, rate, h)


def start_stage(world: World, system: System, t: float) -> None:
    load_moment(world, system, t)
    for state in system.states:
        if state.kind == codes.LEVEL:
            layer = state.layer
            for lane in range(layer.lanes):
                rate = layer.work[(state.row + 1) * layer.lanes + lane]
                start = cells_in_lane(world, layer, lane)[state.cell]
                layer.work[state.row * layer.lanes + lane] = start + t * rate


def add_stage(cells: list[float], cell: int, stage: int, rate: float, h: float) -> None:
    if stage == 0:
        cells[cell + 1] = rate
        cells[cell + 2] = 0.0
        cells[cell + 3] = 0.0
    else:
        change = rate - cells[cell + 1]
        cells[cell + 2] += (-0.5 if stage == 3 else 1.0) * change / h
        cells[cell + 3] += (2.0 if stage == 3 else -2.0) * change / (3 * h * h)


def fit_calls(world: World, island: Island, reading: int) -> float:
    """Fit each opaque function with a cubic through four points, and give the worst misfit."""
    system = island.system
    if not system.has_calls:
        return 0.0
    h = island.span / 3
    worst = 0.0
    for point in range(5):
        t = 0.4 * h if point == 4 else point * h
        load_values(world, system, t, 3)
        compute_values(world, system.values if reading == FREE else system.moving, reading)
        for state in system.states:
            if state.kind == codes.CALLED:
                layer = state.layer
                for lane in range(layer.lanes):
                    c = cells_in_lane(world, layer, lane)
                    value = layer.work[state.row * layer.lanes + lane]
                    if point < 4:
                        c[state.cell + point] = value
                        continue
                    first = state.cell
                    d1 = c[first + 1] - c[first]
                    d2 = c[first + 2] - 2 * c[first + 1] + c[first]
                    d3 = c[first + 3] - 3 * (c[first + 2] - c[first + 1]) - c[first]
                    c[first + 1] = (d1 - d2 / 2 + d3 / 3) / h
                    c[first + 2] = (d2 - d3) / (2 * h * h)
                    c[first + 3] = d3 / (6 * h * h * h)
                    error = abs(value_at(c, first, 3, t) - value)
                    if isfinite(error):
                        size = abs(value) + abs(d1)
                        worst = max(worst, error / (world.atol + 10 * world.rtol * size))
    return worst


def consider_implicit(world: World, island: Island) -> None:
    if island.stiffness > STIFF_STEPS << min(island.patience, 40) and not island.is_implicit:
        island.stiffness = 0
        gather_stocks(world, VALUES)
        island.is_implicit = world.exchange.count <= MOST_IMPLICIT_STOCKS
        island.implicit_step = WORTHWHILE * island.taylor_step


def take_implicit_step(world: World, island: Island, limit: float) -> None:
    """Python finds the stocks and the limits in `exchange`, and leaves the interpolant there."""
    exchange = world.exchange
    gather_stocks(world, VALUES)
    append(world, exchange, island.implicit_step)
    append(world, exchange, limit)
    entity = part_of(island.home, island.shape.part)
    span = ask(world, codes.IMPLICIT_STEP, island.system.has_calls, entity, island.shape.label)
    if not span > 0:
        island.is_implicit = False
        island.patience += 1
        return
    position = 0
    for state in island.system.states:
        if state.kind == codes.LEVEL:
            for lane in range(state.layer.lanes):
                for k in range(1, 4):
                    cells_in_lane(world, state.layer, lane)[state.cell + k] = exchange.values[
                        position
                    ]
                    position += 1
    island.implicit_step = exchange.values[position]
    island.span = span
    while fit_calls(world, island, FROZEN) > 1 and island.span > codes.INSTANT * (1 + world.now):
        island.span *= 0.5
        island.implicit_step = 1.5 * island.span
    if island.is_implicit:
        is_futile = span < WORTHWHILE * island.taylor_step and island.stalls == 0
        island.stiffness = island.stiffness + 1 if is_futile else 0
        if island.stiffness > FUTILE_STEPS:
            island.is_implicit = False
            island.patience += 1


def gather_stocks(world: World, what: int) -> None:
    """Copy to `exchange` the stocks' values, their rates or the second order of their rows."""
    world.exchange.count = 0
    for state in world.island.system.states:
        if state.kind == codes.LEVEL:
            layer = state.layer
            for lane in range(layer.lanes):
                row = state.rate if what == RATES else state.row + 2
                value = layer.work[row * layer.lanes + lane]
                start = cells_in_lane(world, layer, lane)[state.cell]
                append(world, world.exchange, start if what == VALUES else value)


def scatter_stocks(world: World, k: int) -> None:
    position = 0
    for state in world.island.system.states:
        if state.kind == codes.LEVEL:
            layer = state.layer
            for lane in range(layer.lanes):
                layer.work[(state.row + k) * layer.lanes + lane] = world.exchange.values[position]
                position += 1


def compute_rates(world: World, t: float) -> None:
    """Replace the stocks in `exchange` by their rates, t into the span."""
    system = world.island.system
    scatter_stocks(world, 0)
    load_moment(world, system, t)
    compute_values(world, system.moving, FROZEN)
    gather_stocks(world, RATES)


def compute_sensitivity(world: World) -> None:
    """Replace a direction in `exchange` by half the exact derivative of the last rates along it."""
    system = world.island.system
    work = system.layers[0].work
    if system.time:
        work[system.time + 1] = 0.0
    for signal in system.signals:
        work[signal.row + 1] = 0.0
    for delay in system.delays:
        layer = delay.played.layer
        for lane in range(layer.lanes):
            layer.work[(delay.played.row + 1) * layer.lanes + lane] = 0.0
    scatter_stocks(world, 1)
    compute_order(world, system, 1)
    gather_stocks(world, SECOND_ORDER)


def end_span(island: Island) -> None:
    island.span = 0.0
    island.is_implicit = False
    island.stiffness = 0
    island.implicit_step = 0.0
