"""Options, results, and running in pieces."""

import numpy as np
import pytest
from pytest import approx

from habm import (
    After,
    At,
    Couple,
    Entity,
    Every,
    Flow,
    InPort,
    Mode,
    ModelError,
    Network,
    On,
    Param,
    Population,
    Rate,
    Simulation,
    Stock,
    Var,
    count,
    create,
    now,
    simulate,
)  # fmt: skip


class Tank(Entity, until=4):
    speed, level, n = Param(1), Stock(0), Var(0)
    pour = InPort("amount")
    filling, full = Mode(), Mode()
    fill = Flow(speed, target=level, during=filling)
    tick = On(Every(1), reset={n: n + 1})
    close = filling.to(full, After(3))
    top_up = filling.stay(pour, reset={level: level + pour.amount})


class Farm(Network, until=4):
    pour = InPort("amount")
    tank, tanks = Tank(), Population(Tank(speed=2), size=1)
    inward = Couple(pour, tanks.pour)
    add = On(At(2), do=create(tanks))


def test_results():
    run = simulate(Farm, dt=1)
    assert list(run.time) == [0, 1, 2, 3, 4]
    assert (list(run["tank.level"]), list(run["tank.n"])) == ([0, 1, 2, 3, 3], [0, 1, 2, 3, 4])
    assert list(run["tanks.filling"]) == [1, 1, 2, 1, 1]
    assert (run.final["tank.mode"], list(run.final["tanks.level"])) == ("full", [6, 4])
    assert list(run.events.columns) == ["time", "entity", "edge", "source", "target"]
    assert len(run.events) == sum(run.fired.values()) == 4 + 1 + 1 + 7 + 1
    assert list(run.to_frame().index) == [0, 1, 2, 3, 4]


def test_grid_begins_at_start_and_final_is_at_the_end():
    run = simulate(Tank, -0.5, start=-3, dt=1)
    assert (list(run.time), run.final["level"]) == ([-3, -2, -1], 2.5)
    assert 100 <= len(simulate(Tank, 37).time) <= 1001


def test_record_members():
    run = simulate(Farm, dt=1, record=["tanks.level"])
    expected = [[0, np.nan], [2, np.nan], [4, 0], [6, 2], [6, 4]]
    assert np.array_equal(run["tanks.level"], expected, equal_nan=True)
    with pytest.raises(KeyError, match="record="):
        run["tank.level"]


def test_counts_are_kept_without_a_log():
    run = simulate(Tank, log=False)
    assert run.fired["tick"] == 4
    with pytest.raises(ValueError, match="log=True"):
        run.times("tick")


@pytest.mark.parametrize(
    ("stop", "end", "ticks"),
    [
        (Farm.tank.level >= 1.5, 1.5, 1),
        (Farm.tank.level > 2, 2, 2),
        (Farm.tank.full, 3, 3),
        (count(Farm.tanks) == 2, 2, 2),
        (Farm.tank.n == 0, 0, 0),
        (now >= 2.5, 2.5, 2),
        (Farm.tank.n > 9, 4, 4),
    ],
    ids=range(7),
)
def test_stop_ends_after_the_instant(stop, end, ticks):
    run = simulate(Farm, stop=stop, dt=0.5)
    assert (run.end, run.time[-1], run.final["tank.n"]) == approx((end, end, ticks))


def test_stop_must_be_a_condition():
    with pytest.raises(ModelError, match="stop"):
        simulate(Tank, stop=Tank.level)


def test_pieces_leave_earlier_results_alone():
    sim = Simulation(Farm, dt=1)
    first, second = sim.run(1), sim.run(3)
    assert (list(first["tank.level"]), list(second["tank.level"])) == ([0, 1], [0, 1, 2, 3])
    assert (list(first.final["tanks.level"]), list(first.times("tank.tick"))) == ([2], [1])
    assert len(first.events) == 2
    with pytest.raises(ValueError, match="until"):
        sim.run(2)


def test_step_goes_from_instant_to_instant():
    sim = Simulation(Farm, 2.5)
    assert [sim.step(), sim["tanks.level"][0], sim.step(), sim.step()] == [1, 2, 2, None]


def test_step_ends_at_the_horizon():
    sim = Simulation(Tank)
    assert [sim.step() for _ in range(6)] == [1, 2, 3, 4, None, None]


def test_step_gives_none_when_nothing_is_left():
    class Once(Entity):
        ring = On(At(0, 5))

    sim = Simulation(Once)
    assert [sim.step(), sim.step(), sim.step()] == [0, 5, None]


def test_send():
    sim = Simulation(Farm, dt=1)
    sim.send("tank.pour", amount=10)
    sim.run(2)
    sim.send("pour", amount=100)
    assert list(sim["tanks.level"]) == [104, 100]
    sim.run(3)
    sim.send("tank.pour", amount=10)
    run = sim.run()
    assert list(run["tank.level"]) == [10, 11, 12, 13, 13]
    assert run.dropped["tank.pour"] == 1


def test_unseeded_run_can_be_repeated():
    class Counter(Entity):
        click = On(Rate(5))

    run = simulate(Counter, 9)
    assert list(simulate(Counter, 9, seed=run.seed).times("click")) == list(run.times("click"))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: simulate(Tank)["levl"], "level"),
        (lambda: simulate(Farm).final["tank.levl"], "level"),
        (lambda: simulate(Tank).fired["tic"], "tick"),
        (lambda: simulate(Tank, record=["levl"]), "level"),
        (lambda: simulate(Tank, sed=1), "seed"),
        (lambda: simulate(Tank, dt=0), "dt"),
        (lambda: simulate(Tank, start=5), "until"),
        (lambda: simulate(Tank, float("inf")), "until"),
        (lambda: simulate("Tank"), "model"),
        (lambda: Simulation(Tank).send("por", amount=1), "pour"),
        (lambda: Simulation(Tank).send("pour"), "amount"),
    ],
)
def test_bad_input(mistake, words):
    with pytest.raises((LookupError, TypeError, ValueError), match=words):
        mistake()
