"""Flows that switch at a threshold, and slide along it when both sides push onto it."""

import math

import numpy as np
import pytest
from pytest import approx

from habm import (
    At, Aux, Becomes, Couple, Entity, Every, Flow, Guard, Input, Mode, Network, On, Output, Param,
    Population, Stock, Var, cos, floor, index, minimum, now, simulate, sin, sqrt, total, where,
)  # fmt: skip


class Store(Entity):
    supply, demand = Input(1), Param(3)
    x, sold = Stock(2), Stock(0)
    delivery = Flow(supply, target=x)
    sales = Flow(where(x > 0, demand, 0), source=x, target=sold)
    out = Output(sales)


def test_a_sliding_flow_is_sampled_at_its_mixed_value():
    run = simulate(Store, 3, dt=0.5)
    assert run["sales"] == approx([3, 3, 1, 1, 1, 1, 1])
    assert list(run["x"][2:]) == [0] * 5


def test_sliding_ends_when_supply_overtakes_demand():
    class Shop(Network):
        store = Store(supply=now, x=0.5, demand=2)

    final = simulate(Shop, 5).final
    assert (final["store.x"], final["store.sold"]) == approx((4.5, 8.5), abs=1e-9)


def test_sliding_comes_and_goes_with_a_wave():
    class Shop(Network):
        store = Store(supply=1 + sin(now), x=0, demand=1.5)

    # The stock builds up from pi / 6, as x = cos(pi / 6) - cos(t) - (t - pi / 6) / 2.
    run = simulate(Shop, 8 * math.pi, dt=math.pi / 6)
    peak = math.sqrt(3) - math.pi / 3
    assert run["store.x"][5::12] == approx([peak] * 4, abs=1e-8)
    assert run.final["store.sold"] == approx(8 * math.pi, abs=1e-8)


def test_a_jump_in_supply_ends_and_starts_sliding():
    class Shop(Network):
        supply = Var(1)
        store = Store(supply=supply, x=0)
        surge = On(At(1), reset={supply: 5})
        slump = On(At(2), reset={supply: 2})

    run = simulate(Shop, 6, dt=1)
    assert run["store.x"] == approx([0, 0, 2, 1, 0, 0, 0], abs=1e-9)
    assert run.final["store.sold"] == approx(14)


def test_a_chain_of_empty_stocks_passes_on_what_comes():
    class Line(Entity):
        a, b, c, done = Stock(1), Stock(0), Stock(0), Stock(0)
        into = Flow(1 + cos(now) / 2, target=a)
        first = Flow(where(a > 0, 3, 0), source=a, target=b)
        second = Flow(where(b > 0, 4, 0), source=b, target=c)
        third = Flow(where(c > 0, 2, 0), source=c, target=done)

    final = simulate(Line, 10).final
    assert [final[s] for s in "abc"] == approx([0, 0, 0], abs=1e-9)
    assert final["done"] == approx(11 + math.sin(10) / 2, abs=1e-8)


def test_what_slides_out_of_one_entity_arrives_in_the_next():
    class Supply(Network):
        first = Store()
        second = Store(supply=first.out, demand=2, x=0)

    final = simulate(Supply, 10).final
    assert (final["second.x"], final["second.sold"]) == approx((0, 12), abs=1e-9)


def test_two_outflows_share_what_comes_in():
    class Tap(Entity):
        x, left, right = Stock(0), Stock(0), Stock(0)
        fill = Flow(1, target=x)
        a = Flow(where(x > 0, 3, 0), source=x, target=left)
        b = Flow((x > 0) * 1.0, source=x, target=right)

    final = simulate(Tap, 4).final
    assert (final["left"], final["right"]) == approx((3, 1))


def test_the_mix_is_of_whole_flows():
    class Heater(Entity):
        x, energy = Stock(0), Stock(0)
        current = Aux(where(x < 0, 2, 0))
        on = Mode(rates={x: current - 1, energy: current**2})

    assert simulate(Heater, 3).final["energy"] == approx(0.5 * 4 * 3)


def test_a_threshold_that_reads_a_sliding_jump():
    class Capped(Entity):
        x, sold = Stock(1), Stock(0)
        fill = Flow(1, target=x)
        sales = Flow(minimum(where(x > 0, 9, 0), 2 + now), source=x, target=sold)

    assert simulate(Capped, 10).final["sold"] == approx(11)


def test_a_guard_sees_the_mixed_flow():
    class Watched(Store):
        low = On(Becomes(Store.sales < 2))
        none = On(Becomes(Store.sales < 0.5))
        out_of_stock = On(Becomes(Store.x <= 0))
        negative = On(Guard(Store.x < 0))
        poke = On(Every(0.7), reset={Store.sold: 0})

    run = simulate(Watched, 5)
    assert run.times("low") == approx([1])
    assert (run.fired["none"], run.fired["out_of_stock"]) == (0, 1)


def test_dry_friction_sticks():
    class Block(Entity):
        x, v = Stock(3.5), Stock(0)
        moving = Mode(rates={x: v, v: -x - where(v > 0, 1, -1)})

    final = simulate(Block, 20).final
    assert (final["x"], final["v"]) == approx((-0.5, 0), abs=1e-8)


def test_sliding_along_a_curved_surface():
    class Orbit(Entity):
        x, y = Stock(0.5), Stock(0)
        push = Aux(where(x**2 + y**2 < 1, 1, -2))
        turning = Mode(rates={x: push * x - y, y: push * y + x})
        poke = On(Every(1), reset={x: x})

    final = simulate(Orbit, 10).final
    assert (final["x"], final["y"]) == approx((math.cos(10), math.sin(10)), abs=1e-7)


def test_sliding_along_a_moving_level():
    class Tracker(Entity):
        x = Stock(0)
        chase = Flow(where(x < sin(now), 2, -2), target=x)

    assert simulate(Tracker, 7).final["x"] == approx(math.sin(7), abs=1e-8)


def test_sliding_on_a_step_of_floor():
    class Stairs(Entity):
        x = Stock(0)
        climb = Flow(2.5 - floor(x), target=x)

    run = simulate(Stairs, 6, dt=1)
    assert run["x"][2] == approx(2 + (2 - 0.4 - 2 / 3) / 2)
    assert run.final["x"] == approx(3, abs=1e-12)


@pytest.mark.parametrize("test", [lambda x: x > 0, lambda x: x >= 0, lambda x: ~(2 * x <= 0)])
def test_an_empty_stock_with_no_supply_stays_empty(test):
    class Drain(Entity):
        x = Stock(1)
        drain = Flow(where(test(x), 2 + sqrt(1 + now), 0), source=x)

    assert simulate(Drain, 5).final["x"] == approx(0, abs=1e-12)


def test_members_slide_within_one_island():
    class Market(Network):
        stores = Population(Store(x=index), size=4)
        restock = Couple(1 + 0 * total(stores.x), stores.supply)

    final = simulate(Market, 1.25).final
    assert final["stores.x"] == approx([0, 0, 0, 0.5], abs=1e-9)
    assert final["stores.sold"] == approx([1.25, 2.25, 3.25, 3.75])


def test_members_draw_on_one_empty_stock():
    class Drinker(Entity):
        thirst, level = Param(1), Input(0)
        drunk = Stock(0)
        drinking = Flow(where(level > 0, thirst, 0), target=drunk)

    class Well(Network):
        water = Stock(5)
        drinkers = Population(Drinker(thirst=1 + index, level=water), size=3)
        net = Flow(1 - total(drinkers.drinking), target=water)

    assert simulate(Well, 7).final["drinkers.drunk"] == approx(12 * np.array([1, 2, 3]) / 6)


def test_the_same_surface_written_twice():
    class Tap(Entity):
        x, left, right = Stock(1), Stock(0), Stock(0)
        fill = Flow(1, target=x)
        a = Flow(where(x > 0, 3, 0), source=x, target=left)
        b = Flow(where(x / 2 > 0, 1, 0), source=x, target=right)

    final = simulate(Tap, 3).final
    assert (final["left"], final["right"]) == approx((3, 1))
