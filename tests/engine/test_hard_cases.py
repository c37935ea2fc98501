"""Hard cases where the continuous and the discrete meet. Every expected value is a closed form."""

import math

import networkx as nx
import pytest
from pytest import approx

from habm import (
    At, Aux, Becomes, Couple, Entity, Every, Flow, Guard, Input, Links, Mode, Network, On,
    Population, Rate, Stock, Var, ZenoError,
    cos, count, destroy, exp, index, largest, link, maximum, move, now, pick, simulate, sin,
    smallest, total, unlink, where,
)  # fmt: skip

PI = math.pi


def times_of(condition, until):
    watcher = type("Watcher", (Entity,), {"turn": On(Becomes(condition))})
    return list(simulate(watcher, until).times("turn"))


def solution_of(rate, initial, until):
    class Single(Entity):
        x = Stock(initial)
        change = Flow(rate(x), target=x)

    return simulate(Single, until).final["x"]


def test_roots_of_two_waves_that_coincide_leave_no_sliver():
    assert times_of((sin(now) > 0) & (sin(2 * now) < 0), 10) == approx([PI / 2, 5 * PI / 2])


def test_roots_of_two_waves_that_coincide_are_met_together():
    assert times_of((sin(now) == 0) & (sin(2 * now) == 0), 10) == approx([PI, 2 * PI, 3 * PI])


def test_jumps_of_two_remainders_that_coincide_leave_no_sliver():
    assert times_of((now % 0.1 < 0.05) & (now % 0.3 >= 0.25), 2) == []


def test_invariant_is_handed_from_one_term_to_another():
    class Shift(Entity):
        covered = Mode(invariant=(now % 1 >= 0.5) | (sin(2 * PI * now) >= 0))

    assert simulate(Shift, 5).final["mode"] == "covered"


@pytest.mark.parametrize(("half", "initial"), [(1e-3, 1e6), (1e-6, 1e3), (1e-9, 1)])
def test_saturating_outflow_never_overdraws_its_stock(half, initial):
    assert solution_of(lambda x: -x / (half + x), initial, 3 * initial) == approx(0, abs=1e-6)


def test_hill_outflow_never_overdraws_its_stock():
    assert solution_of(lambda x: -x * x / (1e-6 + x * x), 1e6, 3e6) == approx(0, abs=1e-6)


@pytest.mark.parametrize("speed", [100, 1e7])
def test_stiff_follower_sees_a_pulse_after_a_quiet_stretch(speed):
    at_peak = solution_of(lambda x: speed * (1 + exp(-((now - 500) ** 2)) - x), 0, 500)
    assert at_peak == approx(2 - 2 / speed**2, abs=1e-5)


@pytest.mark.parametrize(("first", "second", "expected"), [(1, 2, (2, 0, 5)), (0, 0, (3, 0, 3))])
def test_assembly_runs_at_the_pace_of_the_scarcer_part(first, second, expected):
    class Assembly(Entity):
        a, b, made = Stock(first), Stock(second), Stock(0)
        pace = Aux(where((a > 0) & (b > 0), 3, 0))
        working = Mode(rates={a: 1 - pace, b: 0.5 - pace, made: pace})

    final = simulate(Assembly, 6).final
    assert (final["a"], final["b"], final["made"]) == approx(expected, abs=1e-6)


def test_sliding_on_surfaces_that_follow_from_each_other_is_refused():
    class Server(Entity):
        a, b, c = Stock(3), Stock(2), Stock(1)
        serve_a = Flow(where((a >= b) & (a >= c), 1, 0), source=a)
        serve_b = Flow(where((b > a) & (b >= c), 1, 0), source=b)
        serve_c = Flow(where((c > a) & (c > b), 1, 0), source=c)

    assert simulate(Server, 2.5).final["a"] == approx(1.25)
    with pytest.raises(ZenoError, match="sliding") as failure:
        simulate(Server, 4.5)
    assert failure.value.time == approx(3)


def test_processor_sharing_slides_when_a_member_empties():
    class Job(Entity):
        sharers, work = Input(1), Stock(index + 1)
        arrival = Flow(0.1, target=work)
        service = Flow(where(work > 0, 1 / sharers, 0), source=work)

    class Processor(Network):
        jobs = Population(Job(), size=3)
        sharing = Couple(maximum(count(jobs.work > 0), 1), jobs.sharers)

    assert sum(simulate(Processor, 8).final["jobs.work"]) == approx(6 - 0.7 * 8)


@pytest.mark.slow
def test_stiff_ring_comes_to_rest():
    class Cell(Entity):
        around, heat = Input(0), Stock(index)
        conduction = Flow(1e5 * (around - 2 * heat), target=heat)

    class Ring(Network):
        cells = Population(Cell(), size=50)
        touching = Links(cells, graph=nx.cycle_graph(50))
        contact = Couple(total(cells.heat, via=touching), cells.around)

    assert simulate(Ring, 20).final["cells.heat"] == approx([24.5] * 50)


def test_growth_from_a_tiny_seed():
    assert solution_of(lambda x: x, 1e-30, 70) == approx(1e-30 * math.exp(70), rel=1e-6)


def test_recovery_from_a_deep_trough():
    assert solution_of(lambda x: (now - 10) * x, 1, 20) == approx(1, rel=1e-6)


def test_first_sample_of_a_sliding_flow_is_its_mixed_value():
    class Store(Entity):
        x = Stock(0)
        supply = Flow(1, target=x)
        sales = Flow(where(x > 0, 3, 0), source=x)

    class Meter(Entity):
        reading = Input(0)

    class Shop(Network):
        store, meter = Store(), Meter()
        poll = Couple(store.sales, meter.reading, every=1)

    assert simulate(Shop, 2, dt=1)["meter.reading"] == approx([1, 1, 1])


def test_crossing_of_a_huge_threshold():
    assert times_of(exp(now) > 1e200, 600) == approx([200 * math.log(10)], abs=1e-6)


def test_spiral_onto_two_surfaces_rests_or_is_zeno():
    class Spiral(Entity):
        x, y = Stock(1), Stock(1)
        sx, sy = Aux(where(x > 0, 1, -1)), Aux(where(y > 0, 1, -1))
        turning = Mode(rates={x: 2 * sy - sx, y: -2 * sx - sy})

    try:
        final = simulate(Spiral, 5).final
    except ZenoError as failure:
        assert failure.time == approx(1)
    else:
        assert (final["x"], final["y"]) == approx((0, 0), abs=1e-6)


def test_wave_that_touches_its_threshold():
    assert times_of(cos(now) >= 1, 700) == approx([2 * PI * k for k in range(1, 112)], abs=1e-4)


def test_ball_on_a_moving_table_is_zeno():
    class Ball(Entity):
        h, v = Stock(1), Stock(0)
        flying = Mode(rates={h: v, v: -10})
        bounce = On(Guard(h < 0.1 * sin(now)), reset={v: 0.15 * cos(now) - 0.5 * v})

    with pytest.raises(ZenoError, match="bounce"):
        simulate(Ball, 6)


def test_time_optimal_control_follows_its_switching_curve():
    class Cart(Entity):
        x, v = Stock(1), Stock(0)
        driving = Mode(rates={x: v, v: where(x + v * abs(v) / 2 > 0, -1, 1)})

    final = simulate(Cart, 1.5).final
    assert (final["x"], final["v"]) == approx((0.125, -0.5))


def test_kicks_lift_a_sliding_stock_that_has_an_invariant():
    class Store(Entity):
        x, sold = Stock(1), Stock(0)
        trading = Mode(invariant=x >= 0)
        supply = Flow(1 + sin(now) / 2, target=x)
        sales = Flow(where(x > 0, 3, 0), source=x, target=sold)
        deliver = On(Every(2), reset={x: x + 1})
        run_out, restock = On(Becomes(x <= 0)), On(Becomes(x > 0))

    run = simulate(Store, 9)
    assert run.final["sold"] == approx(14 + (1 - math.cos(9)) / 2)
    assert (run.fired["run_out"], run.fired["restock"]) == (5, 4)


def test_hazard_reads_a_sliding_flow():
    class Store(Entity):
        x = Stock(0)
        supply = Flow(100, target=x)
        sales = Flow(where(x > 0, 300, 0), source=x)
        complain = On(Rate(sales))

    assert simulate(Store, 10, seed=1).fired["complain"] == approx(1000, abs=140)


def test_impact_passes_through_a_cradle():
    class Cradle(Entity):
        a, b, c = Stock(-1), Stock(0), Stock(0)
        u, v, w = Var(1), Var(0), Var(0)
        swinging = Mode(rates={a: u, b: v, c: w})
        first = On(Guard(a > b), reset={u: v, v: u})
        second = On(Guard(b > c), reset={v: w, w: v})

    final = simulate(Cradle, 3).final
    assert (final["a"], final["b"], final["c"]) == approx((0, 0, 2))


def test_billiard_in_a_disc():
    class Billiard(Entity):
        x, y, u, v = Stock(0), Stock(0.5), Var(1), Var(0)
        rolling = Mode(rates={x: u, y: v})
        outward = Aux(x * u + y * v)
        hit = On(Guard(x * x + y * y > 1), reset={u: u - 2 * outward * x, v: v - 2 * outward * y})

    expected = [math.sqrt(3) * (k + 0.5) for k in range(12)]
    assert simulate(Billiard, 20).times("hit") == approx(expected)


def test_member_that_runs_out_first_is_removed():
    class Candle(Entity):
        wax = Stock(3 + index)
        burning = Mode(rates={wax: -1 - index * index})

    class Altar(Network):
        candles = Population(Candle(), size=3)
        clear = On(Guard(smallest(candles.wax) <= 0), do=destroy(pick(candles, by=candles.wax)))

    assert simulate(Altar, 5).times("clear") == approx([1, 2, 3])


def test_diffusion_lasts_as_long_as_its_link():
    class Cell(Entity):
        around, degree, x = Input(0), Input(0), Stock(index)
        exchange = Flow(around - degree * x, target=x)

    class Pair(Network):
        cells = Population(Cell(), size=2)
        pipes = Links(cells)
        sums = Couple(total(cells.x, via=pipes), cells.around)
        degrees = Couple(count(cells, via=pipes), cells.degree)
        join = On(At(1), do=link(pipes, pick(cells, by=index), pick(cells, by=-index)))
        part = On(
            Becomes(largest(cells.x) - smallest(cells.x) < 0.1),
            do=unlink(pipes, pick(cells, by=index), pick(cells, by=-index)),
        )

    assert simulate(Pair, 9).final["cells.x"] == approx([0.45, 0.55])


def test_moved_member_changes_its_flow_and_its_total():
    class Fruit(Entity):
        growth, size = Input(0), Stock(index)
        grow = Flow(growth, target=size)

    class Orchard(Network):
        hanging, fallen = Population(Fruit(), size=3), Population(Fruit())
        compost = Stock(0)
        rot = Flow(total(fallen.size), target=compost)
        ripen = Couple(1, hanging.growth)
        shrink = Couple(-fallen.size, fallen.growth)
        drop = On(
            Guard(largest(hanging.size) >= 3), do=move(pick(hanging, by=-hanging.size), to=fallen)
        )

    expected = sum(3 * (1 - math.exp(-k)) for k in (1, 2, 3))
    assert simulate(Orchard, 4).final["compost"] == approx(expected)
