"""Generated states keep to ranges and invariants, and reach their edges."""

import pytest
from hypothesis import find, given, settings, strategies as st

from habm import (
    At, Aux, Couple, Entity, InPort, Input, Mode, Network, On, Param, Population, Stock, Var, now,
    simulate,
)  # fmt: skip
from habm.testing import assert_always, messages, states

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)


class Tank(Entity):
    low, area = Param(1.3, range=(1, 2)), Param(5)
    level, foam = Stock(1.5, range=(0, 10)), Stock(0, range=(0, None))
    visits, policy, is_open = Var(0, range=(0, 3)), Var("fifo"), Var(False)
    feed = Input(0, range=(-1, 1))
    top = Aux(level + 2 * foam)
    narrow = Mode(invariant=(level >= low) & (level <= low + 1e-6))
    wide = Mode(invariant=(top <= 10.5) & (level**2 >= 1))
    gone = Mode(final=True)
    visit = On(At(1), only_if=policy != "lifo", reset={visits: visits + 1})


def values(model):
    return simulate(model, 0).final


@seeded
@given(states(Tank))
def test_states_keep_to_ranges_and_invariants(tank):
    state = values(tank)
    assert 1 <= state["low"] <= 2 and state["area"] == 5 and -1 <= state["feed"] <= 1
    assert state["visits"] in range(4) and state["is_open"] in (0, 1) and state["foam"] >= 0
    if state["mode"] == "narrow":
        assert state["level"] - state["low"] == pytest.approx(5e-7, abs=5.1e-7)
    else:
        assert state["mode"] == "wide" and state["top"] <= 10.5 and state["level"] >= 1


@pytest.mark.parametrize(
    "wanted",
    [
        lambda state: state["mode"] == "narrow" and state["level"] == state["low"],
        lambda state: state["mode"] == "wide" and state["top"] > 10,
        lambda state: state["policy"] == "lifo" and state["visits"] == 3,
    ],
)
def test_states_reach_the_corners(wanted):
    quick = settings(seeded, max_examples=500, phases=["generate"])
    assert wanted(values(find(states(Tank), lambda tank: wanted(values(tank)), settings=quick)))


@seeded
@given(states(Tank(low=1.1), mode=Tank.narrow, area=st.sampled_from([7, 8])))
def test_what_is_stated_stays(tank):
    state = values(tank)
    assert (state["low"], state["mode"]) == (1.1, "narrow") and state["area"] in (7, 8)
    assert state["level"] == pytest.approx(1.1, abs=2e-6)


class Yard(Network):
    tank = Tank(low=1.2)
    wire = Couple(0.5, tank.feed)
    calm = Mode(invariant=tank.foam <= 0.01)


@seeded
@given(states(Yard))
def test_states_of_a_network(yard):
    state = values(yard)
    assert state["tank.low"] == 1.2 and state["tank.foam"] <= 0.01


class Dial(Entity, until=10):
    setting, unit, turns = Var(0, range=(0, 5)), Var("C"), Var(0)
    turn, choose = InPort("value", "times"), InPort("name")
    store = On(turn, reset={setting: turn.value, turns: turns + turn.times})
    pick = On(choose, only_if=choose.name != "F", reset={unit: choose.name})


@seeded
@given(messages(Dial, times=st.integers(1, 2)))
def test_messages_fit_their_ports(sent):
    assert [time for time, *_ in sent] == sorted(time for time, *_ in sent if 0 <= time <= 10)
    assert {fields["name"] for _, port, fields in sent if port == "choose"} <= {"C", "F"}
    turns = sum(fields.get("times", 0) for *_, fields in sent)
    kept = (Dial.setting >= 0) & (Dial.setting <= 5) & ((Dial.turns == turns) | (now < 11))
    assert_always(Dial, kept, 11, messages=sent)


def test_mistakes():
    with pytest.raises(ValueError, match="no InPort"):
        messages(Tank, 1)
    with pytest.raises(TypeError, match="Did you mean 'value'"):
        messages(Dial, valeu=1)


def test_states_are_judged_at_the_models_own_start():
    class Dated(Entity, start=1990, until=2000):
        x = Stock(0, range=(0, 5000))
        sound = Mode(invariant=x + now >= 3000)

    assert simulate(find(states(Dated), lambda _: True, settings=seeded), 1990).final["x"] == 1010


def test_a_field_is_followed_along_couplings_to_where_it_is_used():
    class Store(Entity):
        put, level = InPort("amount", "sort"), Var(0, range=(0, 9))
        take = On(put, only_if=put.sort == "grain", reset={level: put.amount})

    class Site(Network):
        put, stores = InPort("amount", "sort"), Population(Store(), size=2)
        inward = Couple(put, stores.put)

    class Firm(Network, until=5):
        order, site = InPort("size", "sort", "region"), Site()
        inward = Couple(order, site.put, map={"amount": order.size}, where=order.region == "north")

    @settings(max_examples=20, deadline=None, database=None, derandomize=True)
    @given(messages(Firm))
    def check(sent):
        for _, _, fields in sent:
            assert (fields["sort"], fields["region"]) == ("grain", "north")
            assert 0 <= fields["size"] <= 9

    check()
