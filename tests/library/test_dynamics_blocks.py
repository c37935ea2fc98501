"""Delays, smoothing, test inputs and lookups, against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, interpolate as splines, stats

from habm import (
    At, Aux, Becomes, Couple, Entity, Flow, Input, ModelError, Network, On, Param, Population,
    SimulationError, Stock, Var, exp, index, now, simulate, sin, total, verify,
)  # fmt: skip
from habm.library import (
    Conveyor, Lookup, MaterialDelay, PipelineDelay, Smooth, Trend, interpolate, pulse, ramp, step,
)  # fmt: skip
from habm.random import uniform


def model(**elements):
    return type("Model", (Entity,), elements)


def close(found, exact, tolerance=1e-8):
    np.testing.assert_allclose(found, exact, atol=tolerance, rtol=0)


@pytest.mark.parametrize("order", [1, 3, 12])
def test_a_step_comes_out_of_a_delay_or_a_smoothing_as_an_erlang_distribution(order):
    signal = Aux(1 + step(2, 1))
    blocks = {"post": MaterialDelay(signal, 4, order), "belief": Smooth(signal, 4, order)}
    run = simulate(model(signal=signal, **blocks), 60, dt=0.5)
    exact = 1 + 2 * stats.gamma.cdf(run.time - 1, order, scale=4 / order)
    close(run["post.outflow"], exact)
    close(run["belief.value"], exact)
    assert run["post.content"][[0, -1]] == approx([4, 12], rel=1e-6)


def test_when_the_time_changes_a_delay_keeps_its_material_and_a_smoothing_its_value():
    class Trade(Entity):
        lag, store, shop = Var(4), Stock(100), Stock(0)
        shipping = MaterialDelay(2, lag, order=3, source=store, target=shop)
        belief = Smooth(2, lag, order=3)
        hurry = On(At(1), reset={lag: 2})

    run = simulate(Trade, 20, dt=1)
    close(run["store"] + run["shipping.content"] + run["shop"], 108)
    close(run["belief.value"], 2)
    assert run["shipping.outflow"][[0, 1, -1]] == approx([2, 4, 2])


class Shop(Entity):
    sales = Input(3)
    expected = Smooth(sales, 2, initial=0)
    orders = MaterialDelay(lambda self: self.wanted, 1, initial=0)
    wanted = Aux(2 * expected)


def test_a_block_stands_for_its_value_in_copies_subclasses_and_members():
    class Slow(Shop):
        expected = Smooth(Shop.sales, 4, initial=0)

    class Chain(Network):
        shops, head = Population(Shop(**{"expected.time": 1 + index}), size=2), Shop()
        summing = Couple(total(shops.expected), head.sales)

    assert simulate(Slow, 4).final["wanted"] == approx(6 * (1 - 1 / math.e))
    assert simulate(Chain, 2).final["head.sales"] == approx(6 - 3 * math.exp(-2) - 3 / math.e)


def test_a_trend_finds_the_rate_of_growth():
    signal = Aux(5 * exp(0.1 * now))
    blocks = {"known": Trend(signal, 2, initial=0.1), "found": Trend(signal, 2)}
    run = simulate(model(signal=signal, none=Trend(0, 2), **blocks), 50, dt=1)
    close(run["known.value"], 0.1)
    close(run["none.value"], 0)
    assert run["found.value"][[0, -1]] == approx([0, 0.1])
    assert simulate(model(debt=Trend(-5, 2, initial=-0.1)), 1)["debt.value"][0] == approx(-0.1)


def test_a_pipeline_gives_back_its_inflow_and_holds_the_rest():
    done = Stock(0)
    pipe = PipelineDelay(1 + ramp(1), 2.5, target=done)
    at_once = PipelineDelay(now, 0)
    rise = On(Becomes(pipe > 2))
    run = simulate(model(done=done, pipe=pipe, at_once=at_once, rise=rise), 6, dt=0.5)
    late = np.maximum(run.time - 2.5, 0)
    close(run["pipe.outflow"], 1 + late)
    close(run["pipe.content"], 2.5 + (run.time**2 - late**2) / 2)
    close(run["at_once.outflow"], run.time)
    assert run.times("rise") == approx([3.5], rel=1e-12)


def belt(inflow, **options):
    done, lost = Stock(0), Stock(0)
    leaks = {"leak_to": lost} if {"leakage", "decay"} & set(options) else {}
    return model(done=done, lost=lost, belt=Conveyor(inflow, 4, target=done, **leaks, **options))


@pytest.mark.parametrize(
    ("options", "left"),
    [
        ({}, lambda age: 1),
        ({"leakage": 0.4}, lambda age: 1 - 0.1 * age),
        ({"decay": 0.2}, lambda age: math.exp(-0.2 * age)),
        ({"decay": 0}, lambda age: 1),
    ],
)
def test_a_conveyor_holds_what_is_left_of_each_load(options, left):
    earlier = 6 / integrate.quad(left, 0, 4)[0]

    def load(t):
        return earlier if t < 0 else 5 * (1 <= t < 2)

    def content(t):
        return integrate.quad(lambda a: load(t - a) * left(a), 0, 4, points=[t, t - 1, t - 2])[0]

    run = simulate(belt(pulse(5, 1, 1), initial=6, **options), 8, dt=0.25)
    close(run["belt.outflow"], [load(t - 4) * left(4) for t in run.time])
    close(run["belt.content"], [content(t) for t in run.time])
    close(run["belt.content"] + run["done"] + run["lost"], 6 + 5 * np.clip(run.time - 1, 0, 1))


def test_a_conveyor_whose_decay_varies():
    final = simulate(belt(pulse(5, 0, 1), decay=0.1 + step(0.3, 2)), 6).final
    arrived = integrate.quad(lambda t: 5 * math.exp(-0.4 - 0.3 * (t + 2)), 0, 1)[0]
    assert (final["done"], final["belt.content"]) == approx((arrived, 0), abs=1e-8)


def test_a_conveyor_takes_only_what_its_source_has():
    store, done = Stock(3, non_negative=True), Stock(0)
    run = simulate(model(store=store, done=done, c=Conveyor(2, 1, source=store, target=done)), 4)
    close(run["done"], np.clip(2 * (run.time - 1), 0, 3))


def test_on_euler_steps_a_conveyor_is_a_row_of_slats():
    run = simulate(belt(pulse(5, 1, 1), leakage=0.4), 8, method="euler", step=0.25, dt=0.25)
    assert (run.final["done"], run.final["belt.content"]) == approx((3, 0), abs=1e-12)


@pytest.mark.parametrize("leak", [{"leakage": 0.4}, {"decay": 0.2}])
@pytest.mark.parametrize("size", [0.25, 0.3])
def test_fixed_steps_neither_overdraw_a_leaking_conveyor_nor_let_it_drift(leak, size):
    run = simulate(belt(pulse(1, 12, 48), initial=10, **leak), 90, method="euler", step=size, dt=3)
    content = run["belt.content"]
    assert content.min() >= 0 and content[12] == approx(content[19], abs=0.01)
    assert (run["done"] + run["lost"] + content)[-1] == approx(58)


@pytest.mark.parametrize(
    ("signal", "area", "rises"),
    [
        (step(2, math.pi), 2 * (10 - math.pi), [math.pi]),
        (pulse(2, 1.1, 1e-6), 2e-6, [1.1]),
        (pulse(2, 0.7, 0.1, every=math.e), 0.8, 0.7 + math.e * np.arange(4)),
        (pulse(2, 5, 0.5, every=1, until=7.25), 2.5, [5, 6, 7]),
        (ramp(0.5, 2, 6), 4 + 8, [4]),
    ],
)
def test_the_corners_of_test_inputs_are_located(signal, area, rises):
    x = Stock(0)
    run = simulate(model(x=x, adding=Flow(signal, target=x), rise=On(Becomes(signal > 1))), 10)
    assert run.final["x"] == approx(area, rel=1e-8)
    assert run.times("rise") == approx(rises, rel=1e-12)


def test_a_train_of_pulses_on_euler_steps_that_are_not_binary_fractions():
    x = Stock(0)
    train = model(x=x, adding=Flow(pulse(10, 0.3, 0.1, every=0.7), target=x))
    assert simulate(train, 70, method="euler", step=0.1).final["x"] == approx(100)


XS, YS = [0, 1, 2.5, 3, 5], [1, 2, 2, 6, 3]
SMOOTH = splines.PchipInterpolator(XS, YS)
TABLES = {
    ("linear", "hold"): lambda x: np.interp(x, XS, YS),
    ("linear", "extend"): splines.make_interp_spline(XS, YS, k=1),
    ("stepped", "hold"): lambda x: np.take(YS, np.searchsorted(XS[1:], x, side="right")),
    ("smooth", "hold"): lambda x: SMOOTH(np.clip(x, 0, 5)),
    ("smooth", "extend"): lambda x: SMOOTH(c := np.clip(x, 0, 5)) + SMOOTH(c, 1) * (x - c),
}


@pytest.mark.parametrize(("between", "beyond"), TABLES)
@pytest.mark.parametrize("way", [1, -1])
def test_lookups_and_their_integrals(between, beyond, way):
    area, table = Stock(0), TABLES[between, beyond]
    effect = Lookup(2.5 + way * (now - 4), XS, YS, between=between, beyond=beyond)
    run = simulate(model(area=area, effect=effect, adding=Flow(effect, target=area)), 8, dt=0.13)
    close(run["effect.value"], table(2.5 + way * (run.time - 4)))
    assert run.final["area"] == approx(integrate.quad(table, -1.5, 6.5, points=XS)[0], rel=1e-9)


def test_a_stepped_lookup_changes_at_its_very_points():
    level = interpolate(3 * sin(now), {0: 0, 1: 5, 2: 7}, between="stepped")
    run = simulate(model(up=On(Becomes(level > 6)), down=On(Becomes(level < 1))), 7)
    assert run.times("up") == approx([math.asin(2 / 3)], rel=1e-9)
    assert run.times("down") == approx([math.pi - math.asin(1 / 3)], rel=1e-9)
    points = {f"at{k}": Aux(interpolate(x, XS, YS, between="stepped")) for k, x in enumerate(XS)}
    assert [simulate(model(**points), 1).final[name] for name in points] == YS


@pytest.mark.parametrize("block", [MaterialDelay, PipelineDelay, Conveyor, Smooth, Trend])
def test_a_negative_time_is_a_mistake_with_its_line(block):
    with pytest.raises(ModelError, match=r"test_dynamics_blocks.py:\d+: .* has a time of -1"):
        block(1, -1)

    class Late(Entity):
        lag = Param(1)
        late = block(1, lag)

    with pytest.raises(ModelError, match=rf"blocks.py:{Late.late._location.line}: .*'late.*-2"):
        simulate(Late(lag=-2), 1)


def test_a_time_that_turns_negative_ends_the_run():
    lag = Var(1)
    turning = model(lag=lag, late=Smooth(now, lag), turn=On(At(1), reset={lag: -1}))
    with pytest.raises(SimulationError, match="late.*non_negative"):
        simulate(turning, 2)


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (lambda: MaterialDelay(1, 1, order=1.5), "whole number"),
        (lambda: Conveyor(1, 1, leakage=0.1, decay=0.1), "both"),
        (lambda: Conveyor(1, 1, leakage=2), "outside the range"),
        (lambda: Conveyor(1, 1, leakage=now), "decay="),
        (lambda: Conveyor(1, 1 + now), "length changes"),
        (lambda: Smooth(1, None), "for its time, not None"),
        (lambda: Aux(2 * Conveyor(1, 1)), "Read its .content"),
        (lambda: Aux(pulse(1, 1, 0)), "one instant"),
        (lambda: Aux(ramp(1, 2, 1)), "before it starts"),
        (lambda: Param(interpolate(uniform(), [0, 1], [0, 5], between="smooth")), "be a draw"),
        (lambda: Param(interpolate(uniform(), [0, 1], [0, 5], beyond="extend")), "be a draw"),
        (lambda: Lookup(now, XS, YS, between="step"), "Did you mean 'stepped'"),
    ],
)
def test_other_mistakes(make, problem):
    with pytest.raises(ModelError, match=rf"test_dynamics_blocks.py:\d+: .*{problem}"):
        model(part=make())


def test_a_model_of_all_the_blocks_verifies():
    class Supply(Entity, until=30, time_unit="week"):
        lag = Param(2, unit="week", range=(1, 4))
        demand = Aux(10 + step(5, 4) + pulse(3, 8, 1, every=6) + ramp(0.1, 2, 9), unit="box/week")
        store, yard = Stock(40, unit="box", non_negative=True), Stock(30, unit="box")
        expected, growth = Smooth(demand, 3, order=2), Trend(demand, 4)
        urgency = Lookup(store, [0, 40, 80], [1.5, 1, 0.6], between="smooth")
        making = MaterialDelay(expected * urgency, lag + store / 40, order=3, target=yard)
        drying = Conveyor(yard / lag, lag, leakage=0.05, source=yard, target=store)
        selling = PipelineDelay(demand, 1, source=store, unit="box")
        ripening = Conveyor(selling, 2, decay=0.1)

    findings = verify(Supply).findings
    assert [f.message for f in findings if f.status != "ok"] == []
