"""Timers, conditions on discrete state, final modes, and the failures of rule 9."""

import math

import pytest
from pytest import approx

from habm import (
    After,
    At,
    Becomes,
    Couple,
    Draw,
    Entity,
    Every,
    Flow,
    Guard,
    InPort,
    InvariantError,
    Mode,
    Network,
    On,
    OutPort,
    Param,
    Population,
    Rate,
    SimulationError,
    Stock,
    Var,
    ZenoError,
    create,
    index,
    log,
    now,
    simulate,
    sqrt,
)  # fmt: skip
from habm.random import uniform


def times(model, until, edge, **options):
    return list(simulate(model, until, **options).times(edge))


def test_after_is_evaluated_on_entry_and_occurs_once():
    class Oven(Entity):
        delay, on = Var(2), Mode()
        change = On(At(1), reset={delay: 3})
        ring = on.stay(After(delay))
        again = on.to(on, At(6))
        birthday = On(After(delay))

    assert (times(Oven, 20, "ring"), times(Oven, 20, "birthday")) == ([2, 9], [2])


def test_after_reads_the_state_after_the_reset_that_enters():
    class Slower(Entity):
        delay, on = Var(1), Mode()
        ring = on.to(on, After(delay), reset={delay: 2 * delay})

    assert times(Slower, 20, "ring") == [1, 3, 7, 15]


def test_leaving_cancels_and_a_failed_only_if_spends():
    class Oven(Entity):
        on, off = Mode(), Mode()
        leave = on.to(off, At(1))
        ring = on.stay(After(2))
        shy = off.stay(After(1), only_if=now > 2.5)

    run = simulate(Oven, 9)
    assert (run.fired["ring"], run.fired["shy"]) == (0, 0)


def test_times_are_absolute_and_delays_are_not():
    class Clock(Entity):
        at, after = On(At(12, 1, 10)), On(After(1))
        every, grid = On(Every(2)), On(Every(3, first=2))

    run = simulate(Clock, 15, start=10)
    found = [list(run.times(edge)) for edge in ("at", "after", "every", "grid")]
    assert found == [[10, 12], [11], [12, 14], [11, 14]]


def test_grid_is_shared_by_late_members():
    class Clock(Entity):
        tick, at = On(Every(2)), On(At(1, 4))

    class Shop(Network):
        clocks = Population(Clock())
        add = On(At(3, 4), do=create(clocks))

    assert times(Shop, 6, "clocks.tick") == [4, 4, 6, 6]
    assert times(Shop, 6, "clocks.at") == [4, 4]


@pytest.mark.parametrize("event", [lambda: At(1, 2, 3, 4), lambda: Every(1)])
def test_absolute_time_occurs_on_entry_but_once(event):
    class Clock(Entity):
        off, on = Mode(), Mode()
        start = off.to(on, At(2))
        tick = on.to(on, event())

    assert times(Clock, 4, "tick") == [2, 3, 4]


def test_one_event_on_edges_of_two_modes_occurs_once():
    class Toggle(Entity):
        tick, off, on = Every(1), Mode(), Mode()
        up, down = off.to(on, tick), on.to(off, tick)

    assert (times(Toggle, 4, "up"), times(Toggle, 4, "down")) == ([1, 3], [2, 4])


def test_two_equal_events_are_two_and_one_is_one():
    class Twice(Entity):
        shared = At(1)
        a, b, c, d = On(At(1)), On(At(1), At(1)), On(shared), On(shared)

    assert dict(simulate(Twice, 2).fired) == {"a": 1, "b": 2, "c": 1, "d": 0}


def test_at_and_every_follow_discrete_variables():
    class Alarm(Entity):
        due, period = Var(5), Var(1)
        change = On(At(2.5), reset={due: 3, period: 2})
        ring = On(At(due), reset={due: due + 2})
        tick = On(Every(period, first=0))

    assert times(Alarm, 8, "ring") == [3, 5, 7]
    assert times(Alarm, 8, "tick") == [0, 1, 2, 4, 6, 8]


@pytest.mark.slow
def test_chained_delays_do_not_drift():
    class Clock(Entity):
        on = Mode()
        tick = on.to(on, After(0.1))

    ticks = times(Clock, 50_000, "tick")
    assert (len(ticks), ticks[-1]) == (500_000, approx(50_000, rel=1e-15))


def test_draw_is_new_at_each_use_and_param_is_not():
    class Dice(Entity):
        fixed, fresh = Param(uniform(0, 1)), Draw(uniform(0, 1))
        a, b = Var(fixed - fixed), Var(0)
        roll = On(Every(1), reset={a: a + fixed, b: fresh - fresh})

    run = simulate(Dice, 5, dt=1, seed=1)
    assert run.final["a"] == approx(5 * run.final["fixed"])
    assert len(set(run["b"])) == 6


def test_becomes_on_discrete_state():
    class Counter(Entity):
        n = Var(2)
        step = On(Every(1), reset={n: (n + 1) % 4})
        high = On(Becomes(n >= 2))

    assert times(Counter, 9, "high") == [4, 8]


def test_becomes_must_turn_false_after_entering():
    class Counter(Entity):
        n, off, on = Var(0), Mode(), Mode()
        enter = off.to(on, At(1), reset={n: 1})
        flip = On(At(2, 3), reset={n: 1 - n})
        high = on.stay(Becomes(n == 1))
        entered = On(Becomes(on))

    assert (times(Counter, 9, "high"), times(Counter, 9, "entered")) == ([3], [1])


@pytest.mark.parametrize(("order", "fired"), [(0, []), (-1, [1])])
def test_becomes_lapses_before_its_turn(order, fired):
    class Blip(Entity):
        n = Var(0)
        up, down = On(At(1), reset={n: 1}), On(At(1), reset={n: 0})
        seen = On(Becomes(n == 1), order=order)

    assert times(Blip, 2, "seen") == fired


def test_only_if_joins_a_guard_and_spends_a_becomes():
    class Gate(Entity):
        n, shut, open_ = Var(0), Mode(), Mode()
        up = On(At(1), reset={n: 1})
        guard = shut.to(open_, Guard(n == 1), only_if=now >= 2)
        becomes = On(Becomes(n == 1), only_if=now >= 2)

    assert (times(Gate, 3, "guard"), times(Gate, 3, "becomes")) == ([2], [])


def test_final_mode_freezes_a_network_with_its_components():
    class Part(Entity):
        x, hear = Stock(0), InPort()
        rise, tick, note = Flow(1, target=x), On(Every(1)), On(hear)

    class Machine(Network):
        hear, part, parts = InPort(), Part(), Population(Part(), size=2)
        on, off = Mode(), Mode(final=True)
        inward = Couple(hear, part.hear)
        halt, tick = on.to(off, At(2.5)), On(Every(1))

    class Hall(Network):
        say, machine = OutPort(), Machine()
        wire = Couple(say, machine.hear)
        poke = On(Every(1), out=say)

    run = simulate(Hall, 5)
    assert [run.final["machine.part.x"], *run.final["machine.parts.x"]] == approx([2.5] * 3)
    edges = ["poke", "machine.tick", "machine.part.tick", "machine.part.note", "machine.parts.tick"]
    assert [run.fired[edge] for edge in edges] == [5, 2, 2, 2, 4]
    assert (run.time[-1], run.final["machine.mode"]) == (5, "off")


@pytest.mark.parametrize(
    "edge",
    [
        lambda x: On(Rate(x)),
        lambda x: On(Every(x)),
        lambda x: On(At(1), reset={x: sqrt(x)}),
        lambda x: On(At(1), reset={x: log(x)}),
        lambda x: On(At(1), reset={x: (x + 1) / (x + 1)}),
        lambda x: On(Guard(sqrt(x) > 5)),
        lambda x: On(At(1), only_if=sqrt(x) > 5),
        lambda x: On(At(1), reset={x: uniform(sqrt(x), 1)}),
    ],
    ids=["hazard", "period", "nan", "log", "division", "guard", "only_if", "draw"],
)
def test_undefined_values_name_entity_edge_and_time(edge):
    class Part(Entity):
        x = Var(1)
        spoil = On(At(0.75), only_if=index == 1, reset={x: -1})
        culprit = edge(x)

    class Machine(Network):
        parts = Population(Part(), size=2)

    with pytest.raises(SimulationError, match=r"(?s)parts\[1\].*culprit") as failure:
        simulate(Machine, 3, seed=1)
    assert failure.value.time in (0.75, 1)
    assert failure.value.run.fired["parts.spoil"] == 1


def test_invariant_counts_only_after_the_instant():
    class Account(Entity):
        x = Var(0)
        sound = Mode(invariant=x >= 0)
        pay, earn = On(At(1, 2), reset={x: x - 1}), On(At(1), reset={x: x + 1})

    with pytest.raises(InvariantError, match="sound") as failure:
        simulate(Account, 3)
    assert failure.value.time == 2


@pytest.mark.parametrize("event", [lambda: After(0), lambda: Guard(now >= 0)])
def test_loop_in_an_instant_is_zeno(event):
    class Loop(Entity):
        n, on = Var(0), Mode()
        spin = on.to(on, event(), reset={n: n + 1})

    with pytest.raises(ZenoError, match="spin") as failure:
        simulate(Loop, 1, max_cascade=50)
    assert failure.value.run.fired["spin"] <= 51


def test_delays_that_accumulate_are_zeno():
    class Halver(Entity):
        delay, on = Var(1), Mode()
        halve = on.to(on, After(delay), reset={delay: delay / 2})

    with pytest.raises(ZenoError, match="halve") as failure:
        simulate(Halver, 3, max_cascade=2000)
    assert failure.value.time == approx(2)


def test_creation_without_end_in_an_instant_is_stopped():
    class Cell(Entity):
        hello = OutPort()
        greet = On(After(0), out=hello)

    class Dish(Network):
        cells = Population(Cell(), size=1)
        add = On(cells.hello, do=create(cells))

    with pytest.raises(ZenoError, match="add"):
        simulate(Dish, 1, max_cascade=100, max_entities=5000)


def test_infinite_delay_never_ends():
    class Patient(Entity):
        patience = Param(math.inf)
        leave = On(After(patience))

    assert times(Patient, 1e9, "leave") == []


def test_stock_that_is_reset_to_infinity_is_an_error():
    class Tank(Entity):
        x = Stock(0)
        invert = On(At(1), reset={x: 1 / x})

    with pytest.raises(SimulationError, match="invert"):
        simulate(Tank, 2)
