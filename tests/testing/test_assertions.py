"""Assertions about runs, against closed forms and a naive reading of their meaning."""

import math

import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

from habm import (
    After, At, Couple, Entity, Every, Flow, Guard, InPort, Input, Mode, ModelError, Network, On,
    Output, Param, Population, Rate, Stock, Var, count, create, exp, index, now, simulate, sin,
    sqrt, where,
)  # fmt: skip
from habm.testing import (
    Violation, assert_always, assert_eventually, assert_never, assert_response, assert_sequence,
)  # fmt: skip


class Room(Entity, until=24):
    t = Stock(20)
    off, on = Mode(rates={t: 0.1 * (5 - t)}), Mode(rates={t: 0.1 * (65 - t)})
    light = off.to(on, Guard(t <= 18))
    cut = on.to(off, Guard(t >= 22))


FIRST, HEATING = 10 * math.log(15 / 13), 10 * math.log(47 / 43)


def violation(assertion, *arguments, **options):
    with pytest.raises(AssertionError) as caught:
        assertion(*arguments, **options)
    assert isinstance(caught.value, Violation)
    return caught.value


@pytest.mark.parametrize("tolerance", [None, 0])
def test_a_bound_that_an_edge_keeps_exactly_holds(tolerance):
    assert_always(Room, (Room.t >= 18) & (Room.t <= 22), 100, tolerance=tolerance)
    assert_never(Room(t=19), abs(Room.t - 20) > 2, tolerance=tolerance)
    assert violation(assert_always, Room, Room.t < 22).time == approx(FIRST + HEATING)
    assert violation(assert_never, Room, Room.t == 18).time == approx(FIRST)


def test_the_message_has_the_time_the_state_and_the_last_events():
    assert str(violation(assert_always, Room, Room.t <= 21, 24, tolerance=0)).splitlines() == [
        f"'t ≤ 21' stops holding at time {FIRST + 10 * math.log(47 / 44):.7g}.",
        "State at time 2.090588, with seed=0:",
        "  t = 21",
        "  mode = on",
        "Last events:",
        "  1.431008  light in Room, off -> on",
    ]


def test_a_violation_between_two_samples_is_caught():
    class Blip(Entity):
        x = Stock(0)
        drift = Flow(1, target=x)
        spike = Output(exp(-(((x - 5.4321) / 1e-5) ** 2)))

    assert simulate(Blip, 10)["spike"].max() < 1e-9
    assert violation(assert_always, Blip, Blip.spike <= 0.5, 10).time == approx(5.4321, abs=1e-5)
    assert assert_eventually(Blip, Blip.spike > 0.5, 10) == approx(5.4321, abs=1e-5)
    assert violation(assert_never, Blip, sin(now) >= 1, 10).time == approx(math.pi / 2)


class Ramp(Entity):
    x, y = Stock(0), Stock(0)
    rising, done = Mode(rates={x: 1, y: 10 - y}), Mode(final=True)
    end = Param(1e9)
    finish = rising.to(done, Guard(x >= end))


def test_the_horizon_belongs_to_the_run_and_what_follows_does_not():
    assert_always(Ramp, Ramp.x <= 5, 5, tolerance=0)
    assert violation(assert_always, Ramp, Ramp.x < 5, 5).time == 5
    assert assert_eventually(Ramp, Ramp.x >= 5, 5) == 5
    assert violation(assert_eventually, Ramp, Ramp.x > 5, 5).state["x"] == 5


def test_rounding_at_an_asymptote_is_no_violation_but_a_small_excess_is():
    assert_always(Ramp, (Ramp.y <= 10) & (Ramp.y <= math.inf), 500)
    assert_always(Ramp, Ramp.y == 10 * (1 - exp(-now)), 50, tolerance=1e-7)
    assert violation(assert_always, Ramp, Ramp.y <= 10 - 1e-6, 500).time == approx(16.1, abs=0.1)


def test_a_model_that_has_ended_is_still_watched():
    assert assert_eventually(Ramp(end=2), Ramp.done, 5) == 2
    assert violation(assert_never, Ramp(end=2), Ramp.done & (now >= 3), 5).time == 3
    assert_always(Ramp(end=2), Ramp.x <= 2, 5)


def test_a_bound_kept_across_a_coupling():
    class Tank(Entity):
        supply, level = Input(0), Stock(1.3)
        fill, drain = Flow(supply, target=level), Flow(0.31 * sqrt(level), source=level)

    class Valve(Entity):
        reading = Input(0)
        on, off = Mode(), Mode()
        flow = Output(where(on, 1.1, 0))
        shut, open = on.to(off, Guard(reading >= 2.1)), off.to(on, Guard(reading <= 0.7))

    class Plant(Network):
        tank, valve = Tank(), Valve()
        gauge, feed = Couple(tank.level, valve.reading), Couple(valve.flow, tank.supply)

    for method in "auto", "radau":
        assert_always(
            Plant, (Plant.tank.level <= 2.1) & (Plant.tank.level >= 0.7), 30, method=method
        )
    assert_response(Plant, "valve.shut", Plant.valve.open, 4, 30)
    emptying = 2 * (math.sqrt(2.1) - math.sqrt(0.7)) / 0.31
    assert_response(Plant, Plant.tank.level >= 2.1, Plant.valve.on, emptying + 1e-6, 30)
    violation(assert_response, Plant, Plant.tank.level >= 2.1, Plant.valve.on, emptying - 1e-6, 30)


class Job(Entity):
    age = Stock(0)
    new, waiting, done = Mode(), Mode(rates={age: 1}), Mode(final=True)
    ask, end = new.to(waiting, After(0)), waiting.to(done, After(3 + (index == 4)))


class Office(Network, until=20):
    jobs = Population(Job())
    arrive = On(Every(1), do=create(jobs))


def test_a_condition_of_members_is_asked_of_each():
    assert_always(Office, Office.jobs.age <= 4)
    assert violation(assert_always, Office, Office.jobs.age <= 3.5).time == approx(8.5)
    crowded = Office.jobs.age * count(Office.jobs) > 14  # which no member can watch by itself
    assert violation(assert_never, Office, crowded).time == approx(8.5)
    assert assert_eventually(Office, count(Office.jobs) == 4) == 8
    with pytest.raises(TypeError, match="count"):
        assert_eventually(Office, Office.jobs.age > 1)


@pytest.mark.parametrize("trigger", ["jobs.ask", Office.jobs.waiting], ids=["edge", "mode"])
@pytest.mark.parametrize("response", ["jobs.end", Office.jobs.done], ids=["edge", "mode"])
def test_each_member_answers_for_itself(trigger, response):
    assert_response(Office, trigger, response, within=4)
    assert violation(assert_response, Office, trigger, response, within=3.5).time == approx(8.5)


def test_a_response_at_a_threshold():
    assert_response(Room, Room.t <= 18, Room.t > 20, 0.5)
    assert_response(Room, Room.on, Room.t >= 22, HEATING + 1e-6)
    assert_response(Room, Room.t < 21, Room.t > 20, 3)
    late = violation(assert_response, Room, "light", Room.off, within=0.5)
    assert str(late).startswith(f"'light' at time {FIRST:.7g} is not followed within 0.5 by 'off'.")
    assert_response(Room, "light", "light", 3.6)
    violation(assert_response, Room, "light", "light", 3.5)


def test_a_trigger_that_ends_the_model_is_left_unanswered():
    for trigger in Ramp.done, "finish":
        assert violation(assert_response, Ramp(end=2), trigger, Ramp.x > 3, 1, 9).time == 3
    assert_response(Ramp(end=2), Ramp.x >= 1, Ramp.done, 1, 9)


moments = st.sets(st.integers(0, 12), min_size=1, max_size=5).map(sorted)


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(moments, moments, st.integers(0, 4))
def test_response_agrees_with_its_definition_on_random_signals(flips_of_a, flips_of_b, within):
    class Signals(Entity):
        a, b = Var(0), Var(0)
        flip_a, flip_b = On(At(flips_of_a), reset={a: 1 - a}), On(At(flips_of_b), reset={b: 1 - b})

    def holds(flips, time):
        return sum(flip <= time for flip in flips) % 2

    late = [
        time + within
        for time in range(16 - within)
        if holds(flips_of_a, time)
        and not any(holds(flips_of_b, t) for t in range(time, time + within + 1))
    ]
    arguments = Signals, Signals.a == 1, Signals.b == 1, within, 15
    if late:
        assert violation(assert_response, *arguments).time == late[0]
    else:
        assert_response(*arguments)


@pytest.mark.parametrize("is_strict", [True, False])
@pytest.mark.parametrize("level", [-0.6, 0, 0.4, 0.9])
def test_response_of_a_wave_is_late_when_its_trough_is_too_long(level, is_strict):
    class Wave(Entity):
        x, v = Stock(1), Stock(0)
        swinging = Mode(rates={x: v, v: -x})

    trough = 2 * (math.pi - math.acos(level))
    high = Wave.x > level if is_strict else Wave.x >= level
    assert_response(Wave, Wave.x < 2, high, trough + 1e-5, 30)
    late = violation(assert_response, Wave, Wave.x < 2, high, trough - 1e-5, 30)
    assert late.time == approx(math.acos(level) + trough - 1e-5)


def test_a_sequence():
    assert_sequence(Room, [("light", FIRST), (Room.cut, approx(2.32, abs=0.01))], 3)
    assert_sequence(Room, ["light", (FIRST + HEATING, "cut"), "light", ...])
    assert_sequence(Room, [], 1)
    assert_sequence(Office, [("jobs.end", 4), ("jobs.end", 5)], 5, among=["jobs.end"])


@pytest.mark.parametrize(
    ("expected", "headline", "time"),
    [
        (["cut", ...], "Event 1 should be 'cut', but is 'light' at time 1.431008436.", FIRST),
        ([("light", 1.43), ...], "Event 1 should be 'light' at time 1.43, but is", FIRST),
        (["light"], "Event 2 should be none, but is 'cut'", FIRST + HEATING),
        (["light", "cut", "light"], "Event 3 should be 'light', but has not come.", 3),
    ],
)
def test_a_wrong_sequence(expected, headline, time):
    error = violation(assert_sequence, Room, expected, 3)
    assert str(error).startswith(headline) and error.time == approx(time)


def test_messages_and_options_pass_to_the_engine():
    class Till(Entity):
        cash, pay = Var(0), InPort("amount")
        take = On(pay, reset={cash: cash + pay.amount})
        rob = On(Rate(0.01), reset={cash: -1})

    paid = [(3, "pay", {"amount": 4}), (1, "pay", {"amount": 2}), (4, "pay", {"amount": 1})]
    assert violation(assert_always, Till, Till.cash < 5, 9, messages=paid).time == 3
    robbed = simulate(Till, 1e4, seed=7).times("rob")[0]
    assert assert_eventually(Till, Till.cash < 0, 1e4, seed=7) == robbed


def test_a_run_that_fails_is_a_violation():
    class Strict(Room):
        off = Mode(rates={Room.t: -1}, invariant=Room.t >= 19)

    assert "stops holding at time 1." in str(
        violation(assert_always, Strict, Room.t >= 19, tolerance=0)
    )
    assert "invariant" in str(violation(assert_always, Strict, Room.t >= 0))
    assert "NaN" in str(violation(assert_always, Room(t=sqrt(now - 1)), Room.t >= 0))


def test_mistakes():
    with pytest.raises(TypeError, match="already True"):
        assert_always(Room, True)
    with pytest.raises(ModelError, match="needs a condition"):
        assert_always(Room, Room.t)
    with pytest.raises(ModelError, match="not part of Room"):
        assert_always(Room, Ramp.x > 0)
    with pytest.raises(ValueError, match="no horizon"):
        assert_never(Ramp, Ramp.x < 0)
    with pytest.raises(LookupError, match="Did you mean 'light'"):
        assert_sequence(Room, ["ligt"])
    with pytest.raises(TypeError, match="for each member"):
        assert_response(Office, Office.jobs.waiting, "arrive", 1)


def test_the_state_at_a_wrong_event_has_had_messages_that_came_from_an_iterator():
    class Dated(Entity, start=1990, until=2000):
        heard, news = Var(0), InPort()
        hear, tick = On(news, reset={heard: 1}), On(Every(1))

    with pytest.raises(Violation) as caught:
        assert_sequence(Dated, ["hear", "hear"], messages=iter([(1990.5, "news")]), start=None)
    assert (caught.value.time, caught.value.state["heard"]) == (1991, 1)


@pytest.mark.parametrize("time", [-1, 12])
def test_a_message_outside_the_run_is_refused(time):
    class Dial(Entity, until=10):
        setting, turn = Var(0), InPort()
        store = On(turn, reset={setting: 7})

    with pytest.raises(ValueError, match=f"'turn' at time {time}, but its run is from 0 to 10"):
        assert_always(Dial, Dial.setting < 5, messages=[(time, "turn")])


def test_a_condition_with_no_value_is_named_as_the_assertions_own():
    class Tank(Entity, until=9):
        level = Stock(2)
        draining, shut = Mode(rates={level: -1}), Mode(final=True)
        close = draining.to(shut, At(8))

    class Farm(Network, until=9):
        tanks = Population(Tank(), size=2)

    root = Tank.level**0.5
    for name, check in {
        "assert_always": lambda: assert_always(Tank, root >= 0),
        "assert_never": lambda: assert_never(Farm, Farm.tanks.level**0.5 > 5),
        "assert_eventually": lambda: assert_eventually(Tank(level=-1), root > 5),
        "assert_response": lambda: assert_response(Tank, root > 5, Tank.shut, 1),
    }.items():
        with pytest.raises(AssertionError) as caught:
            check()
        assert f", the condition of {name}() has no value" in str(caught.value)
        assert "'(" not in str(caught.value) and "In  at" not in str(caught.value)
