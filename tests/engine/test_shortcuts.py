"""With any shortcut switched off, a model gives the same run or the same distribution."""

import math

import numpy as np
import pytest

from habm import (
    After, At, Aux, Entity, Every, Flow, Guard, Input, Mode, Network, On, Param, Population, Rate,
    Simulation, SimulationError, Stock, Var, count, floor, index, largest, mean, now, simulate, sin,
    smallest, sqrt, total, where,
)  # fmt: skip
from habm.formalism.clocks import Clock
from habm.formalism.entity import specify
from habm.lowering import model as lowering
from habm.random import uniform


class Trader(Entity):
    wealth = Var(index)
    calm, eager = Mode(), Mode()
    wake = calm.to(eager, Rate(1), reset={wealth: wealth + uniform(-1, 1)})
    rest = eager.to(calm, After(0.5))
    tax = On(Every(1), reset={wealth: 0.9 * wealth})


class Market(Network):
    traders = Population(Trader(), size=12)
    volume, spread = Stock(0), Var(0)
    trading = Flow(total(traders.wealth) + count(traders.wealth > 3), target=volume)
    survey = On(
        Every(0.7),
        reset={
            spread: spread
            + largest(traders.wealth)
            - smallest(traders.wealth)
            + mean(traders.wealth)
        },
    )


class Room(Entity):
    temperature = Stock(20)
    off, on = Mode(), Mode()
    heating = Flow(6, target=temperature, during=on)
    loss = Flow((0.05 + 0.01 * index) * (temperature - 5) ** 1.25, source=temperature)
    switch_on = off.to(on, Guard(temperature <= 19.5))
    switch_off = on.to(off, Guard(temperature >= 20.5))


class House(Network):
    rooms = Population(Room(), size=4)
    energy = Stock(0)
    use = Flow(count(rooms.on) - sin(energy), target=energy)


class Gate(Entity):
    limit, tide = Var(0), Input(0)
    shut, open = Mode(), Mode()
    lift = shut.to(open, Guard(tide >= limit), reset={limit: limit + uniform(0.1, 1)})
    drop = open.to(shut, After(0.4))


class Dyke(Network):
    tide = Stock(0)
    gates = Population(Gate(limit=0.1 + 0.2 * index, tide=tide), size=8)
    rising = Flow(1 - 0.1 * count(gates.open) - 0.05 * tide, target=tide)


class Person(Entity):
    frailty, germs = Param(1), Input(0)
    well, ill = Mode(), Mode()
    sicken = well.to(ill, Rate(frailty * germs))
    recover = ill.to(well, After(0.5))


class Town(Network):
    water, frail_days = Stock(0.5), Stock(0)
    people = Population(Person(frailty=where(index < 2, 3, 0.3), germs=water), size=6)
    shedding = Flow(0.3 * count(people.ill) - 0.5 * water, target=water)
    suffering = Flow(count(people.ill & (people.frailty > 1)), target=frail_days)


class Writer(Entity):
    due = Var(0.3 * index)
    awake, asleep = Mode(), Mode()
    write = On(Guard(awake & (now >= due)), reset={due: now + floor(uniform(1, 5)) / 10})
    doze = awake.to(asleep, Every(1))
    wake = asleep.to(awake, Guard(due + 0.5 < now))


class Diary(Network):
    writers = Population(Writer(), size=5)


def triggers(program):
    return [t for scope in program.scopes for role in scope.roles for t in role.triggers]


IS_IN_USE = {
    "tallies": lambda program: any(scope.tallies for scope in program.scopes),
    "channels": lambda program: any(trigger.channel for trigger in triggers(program)),
    "lines": lambda program: any(trigger.line for trigger in triggers(program)),
    "short series": lambda program: program.shortens_series,
    "steady flows": lambda program: any(
        system.slopes for scope in program.scopes for s in scope.shapes for system in s.systems
    ),
    "deadlines": lambda program: any(trigger.has_deadline for trigger in triggers(program)),
    "ladders": lambda program: any(t.ladder for t in triggers(program)),
}


def uses(model, shortcut):
    lowered, _ = lowering.lower(specify(model), Clock(), 1e-9, None, lowering.SHORTCUTS)
    return IS_IN_USE[shortcut](lowered.program)


@pytest.fixture
def with_and_without(monkeypatch):
    def both(shortcut, model, experiment):
        assert uses(model, shortcut)
        fast = experiment()
        monkeypatch.setattr(lowering, "SHORTCUTS", lowering.SHORTCUTS - {shortcut})
        assert not uses(model, shortcut)
        return fast, experiment()

    return both


def test_every_shortcut_is_tested():
    assert lowering.SHORTCUTS <= IS_IN_USE.keys()


@pytest.mark.parametrize(
    ("shortcut", "model", "names"),
    [
        ("tallies", Market, ["volume", "spread"]),
        ("lines", Market, ["volume", "spread"]),
        ("steady flows", Market, ["volume", "spread"]),
        ("short series", House, ["energy"]),
        ("deadlines", Diary, ["writers.awake"]),
        ("ladders", Dyke, ["tide"]),
    ],
)
def test_same_run(with_and_without, shortcut, model, names):
    fast, plain = with_and_without(shortcut, model, lambda: simulate(model, 8, seed=3))
    assert len(fast.events) > 50
    assert fast.events.drop(columns="time").equals(plain.events.drop(columns="time"))
    np.testing.assert_allclose(fast.events["time"], plain.events["time"], rtol=1e-7)
    for name in names:
        np.testing.assert_allclose(fast[name], plain[name], rtol=1e-7, atol=1e-9)
    if shortcut == "short series":  # the run decides where to use it, so look for its rounding
        assert not np.array_equal(fast.events["time"], plain.events["time"])


@pytest.mark.slow
def test_channels_give_the_same_distribution(with_and_without):
    """The days that the frail are ill show whether members are drawn by their factors."""
    size = 1000

    def sample():
        runs = (simulate(Town, 3, seed=seed, log=False, dt=3) for seed in range(size))
        return np.array(
            [[r.fired["people.sicken"], r.final["water"], r.final["frail_days"]] for r in runs]
        )

    fast, plain = with_and_without("channels", Town, sample)
    for a, b in (fast, plain), ((fast - fast.mean(0)) ** 2, (plain - plain.mean(0)) ** 2):
        standard_error = np.sqrt((a.var(0) + b.var(0)) / size)
        assert np.all(np.abs(a.mean(0) - b.mean(0)) < 4 * standard_error)


@pytest.mark.slow
def test_a_total_does_not_drift_in_ten_million_updates():
    """The values end far smaller than they have been, so any rounding left behind would show."""

    class Account(Entity):
        largest_exponent, balance = Input(0), Var(0)
        book = On(Every(1), reset={balance: uniform(-1, 1) * 10 ** uniform(-12, largest_exponent)})

    class Ledger(Network):
        exponent = Var(12)
        accounts = Population(Account(largest_exponent=exponent), size=1000)
        sum = Aux(total(accounts.balance))
        calm = On(At(10_000.5), reset={exponent: -6})

    assert uses(Ledger, "tallies")
    simulation = Simulation(Ledger, seed=1, log=False, dt=1000)
    for until in 10_000, 10_001:
        run = simulation.run(until)
        balances = run.final["accounts.balance"]
        assert abs(run.final["sum"] - math.fsum(balances)) <= 1e-14 * np.abs(balances).sum()
    assert run.fired["accounts.book"] > 10**7
    assert np.abs(balances).max() < 1e-6


@pytest.mark.parametrize("method", [{}, {"method": "euler", "step": 0.5}])
@pytest.mark.parametrize(
    ("rate", "problem"),
    [(lambda k: 1 / k, "blows up"), (lambda k: sqrt(2 * k - 1), "has no value")],
)
def test_a_steady_flow_that_loses_its_value_ends_the_run(rate, problem, method):
    class Pump(Entity):
        k, level = Var(1), Stock(0)
        pumping = Flow(rate(k), target=level)
        fail = On(At(2), reset={k: 0})

    class Mended(Pump):
        mend = On(Guard(Pump.k == 0), reset={Pump.k: 1})

    with pytest.raises(SimulationError, match=f"at time 2, the stock 'level' {problem}"):
        simulate(Pump, 4, **method)
    assert simulate(Mended, 4, **method).final["level"] == 4


def test_a_steady_flow_moves_a_stock_that_was_sliding():
    class Shop(Entity):
        shelf = Stock(1)
        selling, restocking = Mode(rates={shelf: where(shelf > 0, -2, 1)}), Mode(rates={shelf: 1})
        close = selling.to(restocking, After(1))
        open = restocking.to(selling, After(2))

    assert simulate(Shop, 6, dt=1)["shelf"] == pytest.approx([1, 0, 1, 2, 0, 1, 2])
