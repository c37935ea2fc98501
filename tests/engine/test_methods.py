"""Fixed steps against naive loops; stiff and opaque flows against closed forms and scipy."""

import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from habm import (
    At, Becomes, Couple, Entity, Every, Flow, Guard, Input, Links, Mode, Network, On, Param,
    Population, Rate, Simulation, SimulationError, Stock, Var, cos, count, index, mean, now, opaque,
    simulate, sin, total, where,
)  # fmt: skip


def naive(method, rates, y, h, steps, t=0.0):
    path = [np.array(y, dtype=float)]
    for k in range(steps):
        y, now_ = path[-1], t + k * h
        k1 = np.array(rates(now_, y))
        if method == "euler":
            path.append(y + h * k1)
            continue
        k2 = np.array(rates(now_ + h / 2, y + h / 2 * k1))
        k3 = np.array(rates(now_ + h / 2, y + h / 2 * k2))
        k4 = np.array(rates(now_ + h, y + h * k3))
        path.append(y + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
    return np.array(path)


class Lag(Entity):
    u, x = Input(0), Stock(0)
    follow = Flow(u - x, target=x)


fixed = pytest.mark.parametrize("method", ["euler", "rk4"])


@fixed
@pytest.mark.parametrize("start", [0, 1990])
def test_fixed_steps_are_the_textbook_ones(method, start):
    class Prey(Entity):
        x, y = Stock(2), Stock(1)
        living = Mode(rates={x: x - x * y + sin(now), y: abs(x * y) / 2 - y})

    def rates(t, s):
        return s[0] - s[0] * s[1] + math.sin(t), abs(s[0] * s[1]) / 2 - s[1]

    run = simulate(Prey, start + 4, start=start, method=method, step=0.1, dt=0.1)
    expected = naive(method, rates, [2, 1], 0.1, 40, start)
    assert np.c_[run["x"], run["y"]] == approx(expected, rel=1e-10)


@fixed
def test_fixed_steps_across_components_and_members(method):
    class Chain(Network):
        first = Lag(u=now)
        rest = Population(Lag(x=index), size=3)
        wire = Couple(first.x + mean(rest.x) / 2, rest.u)
        last = Lag(u=first.x)

    def rates(t, s):
        return t - s[0], *(s[0] + s[1:4].mean() / 2 - s[1:4]), s[0] - s[4]

    final = simulate(Chain, 2, method=method, step=0.25).final
    found = [final["first.x"], *final["rest.x"], final["last.x"]]
    assert found == approx(naive(method, rates, [0, 0, 1, 2, 0], 0.25, 8)[-1], rel=1e-12)


@fixed
def test_nothing_slides_and_kinks_are_not_located(method):
    class Store(Entity):
        x = Stock(1)
        net = Flow(1 + where(now >= 1.1, 0.5, 0) - where(x > 0, 3, 0), target=x)

    def rates(t, s):
        return [1 + 0.5 * (t >= 1.1) - 3 * (s[0] > 0)]

    run = simulate(Store, 4.5, method=method, step=0.375, dt=0.375)
    assert run["x"] == approx(naive(method, rates, [1], 0.375, 12)[:, 0], abs=1e-12)


@fixed
def test_a_guard_that_only_watches_leaves_the_steps_alone(method):
    class Decay(Entity):
        x, limit = Stock(1), Var(0.6)
        loss = Flow(x, source=x)
        note = On(Becomes(x < limit), reset={limit: limit / 2})

    run = simulate(Decay, 2, method=method, step=0.5)
    assert run.final["x"] == approx(naive(method, lambda t, s: -s, [1], 0.5, 4)[-1, 0], rel=1e-13)
    euler_times, true_times = [0.4, 0.9, 1.4, 1.9], -np.log([0.6, 0.3, 0.15])
    expected = approx(euler_times) if method == "euler" else approx(true_times, abs=2e-3)
    assert run.times("note") == expected


def test_an_event_within_a_step_starts_a_short_step_to_the_grid():
    class Refilled(Entity):
        x = Stock(1)
        loss = Flow(x, source=x)
        refill = On(At(0.2), reset={x: x + 1})

    run = simulate(Refilled, 1, method="euler", step=0.5, dt=0.5)
    assert run["x"] == approx([1, 1.8 * 0.7, 1.8 * 0.7 * 0.5])


def test_a_hazard_is_exact_on_the_interpolant():
    class Part(Entity):
        wear = Stock(0)
        working, broken = Mode(rates={wear: 2}), Mode()
        fail = working.to(broken, Rate(wear))

    class Fleet(Network):
        parts = Population(Part(), size=50)

    stepped, exact = simulate(Fleet, 9, seed=1, method="euler", step=1), simulate(Fleet, 9, seed=1)
    assert stepped.times("parts.fail") == approx(exact.times("parts.fail"))


@pytest.mark.parametrize("method", ["auto", "radau", "taylor"])
def test_diffusion_along_links(method):
    graph = nx.random_regular_graph(3, 8, seed=1)

    class Cell(Entity):
        inflow, heat = Input(0), Stock(0)
        exchange = Flow(inflow, target=heat)

    class Plate(Network):
        cells = Population(Cell(heat=index**2), size=8)
        near = Links(cells, graph=graph)
        flux = Couple(
            total(cells.heat, via=near) - count(cells, via=near) * cells.heat, cells.inflow
        )

    laplacian = nx.laplacian_matrix(graph, range(8)).toarray()
    expected = expm(-0.5 * laplacian) @ np.arange(8) ** 2
    assert simulate(Plate, 0.5, method=method).final["cells.heat"] == approx(expected, rel=1e-7)


@pytest.mark.slow
def test_robertsons_reactions():
    class Reactions(Entity):
        a, b, c = Stock(1), Stock(0), Stock(0)
        slow = Flow(0.04 * a, source=a, target=b)
        back = Flow(1e4 * b * c, source=b, target=a)
        fast = Flow(3e7 * b**2, source=b, target=c)
        half = On(Becomes(a <= 0.5))

    def rates(t, s):
        slow, back, fast = 0.04 * s[0], 1e4 * s[1] * s[2], 3e7 * s[1] ** 2
        return back - slow, slow - back - fast, fast

    truth = solve_ivp(
        rates, (0, 1e8), [1, 0, 0], "LSODA", rtol=1e-12, atol=1e-18, events=lambda t, s: s[0] - 0.5
    )
    run = simulate(Reactions, 1e8)
    assert run.times("half") == approx(truth.t_events[0], rel=1e-6)
    assert run.final["a"] == approx(truth.y[0, -1], rel=1e-5)


@pytest.mark.slow
def test_stiffness_late_in_a_run_with_events_and_readers():
    class Fast(Entity):
        target, x = Var(0), Stock(0)
        follow = Flow(1e9 * (target + now / 1e4 - x), target=x)
        step_up = On(Every(5000), reset={target: target + 1})

    class Pair(Network):
        fast = Fast()
        slow = Lag(u=fast.x)
        high = On(Becomes(fast.x >= 1.7))

    run = simulate(Pair, 10_020)
    assert run.times("high") == approx([7000])
    assert run.final["slow.x"] == approx(3.0019, rel=1e-7)


def test_a_stiff_run_is_the_same_in_pieces():
    class Follower(Entity):
        x = Stock(2)
        following = Mode(rates={x: -1e7 * (x - cos(now))})
        low = On(Becomes(x < 0.9))

    simulation = Simulation(Follower, dt=0.01)
    pieces = [simulation.run(k / 10) for k in range(1, 7)][-1]
    whole = simulate(Follower, 0.6)
    assert (pieces.final["x"], *pieces.times("low")) == (whole.final["x"], *whole.times("low"))


def test_a_kink_in_a_stiff_flow_is_located():
    class Clipped(Entity):
        x, area = Stock(0), Stock(0)
        following = Mode(rates={x: 1e8 * (abs(now - 0.5) - x), area: x})

    assert simulate(Clipped, 1).final["area"] == approx(0.25, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "step": 0.01}])
def test_opaque_functions_in_flows_and_guards(options):
    erf = opaque(math.erf)

    class Odd(Entity):
        x, k = Stock(0), Param(0.5)
        gain = Flow(opaque(math.exp)(-x) * opaque(abs)(-2 * k), target=x)
        passed = On(Becomes(erf(x) >= math.erf(1)))

    run = simulate(Odd, 3, **options)
    assert run.final["x"] == approx(math.log(4), rel=1e-7)
    assert run.times("passed") == approx([math.e - 1], rel=1e-7)


def test_an_opaque_function_of_time_alone():
    class Watcher(Entity):
        up = On(Becomes(opaque(math.sin)(now) > 0.5))

    assert simulate(Watcher, 8).times("up") == approx([math.pi / 6, 13 * math.pi / 6], rel=1e-7)


def test_an_opaque_function_is_protected_by_its_guard():
    class Barrel(Entity):
        h = Stock(4)
        draining, dry = Mode(rates={h: -1 - opaque(math.sqrt)(h)}), Mode()
        empty = draining.to(dry, Guard(h <= 0))

    assert simulate(Barrel, 9).times("empty") == approx([4 - 2 * math.log(3)], abs=1e-6)


def test_an_opaque_function_that_raises_is_named():
    @opaque
    def broken(x):
        return {}["key"]

    class Faulty(Entity):
        x = Stock(1)
        gain = Flow(broken(x), target=x)

    with pytest.raises(SimulationError, match="broken.*KeyError") as failure:
        simulate(Faulty, 1)
    assert isinstance(failure.value.__cause__, KeyError)


@pytest.mark.parametrize("method", ["euler", "auto"])
def test_many_equations_are_computed_in_batches_to_the_same_values(method):
    size = 40
    levels = [Stock(1 + k) for k in range(size)]
    members = {f"x{k}": level for k, level in enumerate(levels)}
    for k, (before, level) in enumerate(zip(levels[-1:] + levels, levels, strict=False)):
        gap = before - level
        members[f"f{k}"] = Flow(where(gap > 0, 1, 0.5) * gap / (1 + level * level), target=level)

    def rates(_, x):
        gaps = np.roll(x, 1) - x
        return np.where(gaps > 0, 1, 0.5) * gaps / (1 + x * x)

    steps = {"step": 0.25} if method == "euler" else {}
    run = simulate(type("Ring", (Entity,), members), 1, dt=0.125, method=method, **steps)
    states, flows = (np.array([run[f"{name}{k}"] for k in range(size)]).T for name in "xf")
    assert flows == approx(np.array([rates(0, x) for x in states]), rel=1e-12)
    if method == "euler":
        assert states[::2] == approx(np.array(naive(method, rates, states[0], 0.25, 4)), rel=1e-12)
    else:
        exact = solve_ivp(rates, (0, 1), states[0], t_eval=run.time, rtol=1e-11, atol=1e-11)
        assert states == approx(exact.y.T, rel=1e-7)
