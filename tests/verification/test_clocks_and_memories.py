"""Floors, units of time, fixed steps, noise, delays and measures of links, in checks and proofs.

A claim is also asked with ``until=0``, where no run can outrank a wrong proof.
"""

import networkx as nx
import pytest

from habm import (
    After, At, Aux, Couple, Entity, Every, Flow, Guard, Input, Links, Mode, Network, On, Param,
    Population, Stock, Var, delayed, link, maximum, noise, now, prove, sin, sqrt, verify,
    where,
)  # fmt: skip


def troubles(model):
    """Each fault or unknown, as its status, its check and its elements."""
    findings = (f for f in verify(model).findings if f.status in ("fault", "unknown"))
    findings = (finding for finding in findings if finding.check != "units")
    return {" ".join((f.status, f.check, *f.elements)) for f in findings}


def assert_false(model, claim):
    assert prove(model, claim, until=0).status != "proved"
    assert prove(model, claim).status == "refuted"


# Stocks that stop at zero


@pytest.mark.parametrize("options", [{}, {"step": 0.3}])
def test_a_floor_holds_and_cuts_back_both_ends_of_a_flow(options):
    class Shop(Entity, **options):
        shelf, sold, time_open = Stock(2, non_negative=True), Stock(0), Stock(0)
        sales = Flow(1, source=shelf, target=sold)
        trading = Mode(rates={time_open: 1}, invariant=(shelf >= 0) & (sold <= 2.001))

    assert prove(Shop, (Shop.shelf >= 0) & (Shop.shelf + Shop.sold == 2))
    assert_false(Shop, Shop.sold == Shop.time_open)
    assert_false(Shop, Shop.sales == 1)
    assert troubles(Shop) == set()


def test_a_floor_makes_a_root_safe_and_a_guard_below_it_dead():
    class Drain(Entity):
        level = Stock(4, non_negative=True)
        out = Flow(1 + sqrt(level), source=level)
        wet, overdrawn = Mode(), Mode()
        overdraw = wet.to(overdrawn, Guard(level < 0))

    assert troubles(Drain) == {"fault dead_edge overdraw", "fault unreachable_mode overdrawn"}


def test_a_reset_below_a_floor_is_a_fault_and_no_dead_edge():
    class Till(Entity):
        price = Param(1, range=(1, 4))
        cash = Stock(3, non_negative=True)
        pay = On(At(1), reset={cash: cash - price})

    class Careful(Till):
        pay = On(
            Every(1), only_if=Till.cash >= Till.price, reset={Till.cash: Till.cash - Till.price}
        )

    class Hopeless(Till):
        pay = On(At(1), reset={Till.cash: -Till.price})

    assert troubles(Till) == {"fault undefined pay"}
    assert troubles(Careful) == set()
    assert {t for t in troubles(Hopeless) if t.startswith("fault")} == {"fault undefined pay"}


# Units of time


class Ward(Entity, time_unit="hour"):
    hours, noted = Stock(0), Var(0)
    early = Mode(rates={hours: 1}, invariant=hours <= 6)
    late = Mode(rates={hours: 1}, invariant=now >= 6)
    turn = early.to(late, After(6))
    note = late.stay(At(12), reset={noted: hours})
    spare = Aux(sqrt(maximum(48 - now, -1)))


def test_a_component_keeps_its_own_time():
    class Hospital(Network, time_unit="day"):
        ward = type("Plain", (Ward,), {"spare": None})()

    ward = Hospital.ward
    assert prove(Hospital, (ward.hours == 24 * now) & (ward.noted <= 12))
    assert prove(Hospital, ward.late | (now <= 0.25))
    assert_false(Hospital, ward.hours <= now)
    assert_false(Hospital, ward.early | (now >= 6))
    assert troubles(Hospital) == set()


def test_a_components_now_keeps_its_unit_where_the_network_reads_it():
    def hospital(days):
        class Hospital(Network, time_unit="day"):
            ward, seen = Ward(), Var(0)
            look = On(At(days), reset={seen: ward.spare})

        return Hospital

    assert troubles(hospital(1)) == set()
    assert "fault undefined look ward.spare" in troubles(hospital(3))


# Fixed steps


def test_euler_overshoots_what_the_equation_never_would():
    class Decay(Entity):
        x, gone = Stock(1), Stock(0)
        loss = Flow(1.5 * x, source=x, target=gone)
        decaying = Mode(invariant=x >= -0.4)

    class Stepped(Decay, step=1):
        pass

    class Around(Network, step=1):
        decay = Decay()

    assert prove(Decay, Decay.x >= 0)
    assert_false(Stepped, Stepped.x >= 0)
    assert_false(Around, Around.decay.x >= 0)
    assert prove(Stepped, Stepped.x + Stepped.gone == 1)
    assert troubles(Stepped) == {"fault invariant_escape decaying"}


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_steps_conserve_sums_but_not_squares(method):
    class Spring(Entity, method=method, step=0.5):
        x, v, y = Stock(1), Stock(0), Stock(0)
        swinging = Mode(rates={x: v, v: -x, y: -v})

    assert prove(Spring, Spring.x + Spring.y == 1)
    assert_false(Spring, Spring.x**2 + Spring.v**2 == 1)


@pytest.mark.parametrize("floor", [False, True])
def test_a_flow_that_is_never_negative_stays_so_only_with_euler(floor):
    class Meter(Entity, step=1):
        x = Stock(0, non_negative=floor)
        use = Flow(maximum(4 * now - 3, 0), target=x)

    class Mixed(Meter, method="rk4", step=1):
        pass

    assert prove(Meter, Meter.x >= 0)
    assert not prove(Mixed, Mixed.x >= 0, until=0)  # the curve within the first step dips


def test_guards_bound_a_stepped_stock():
    class Float(Entity, step=0.7):
        level = Stock(1)
        rising = Mode(rates={level: 5 - level}, invariant=level <= 2)
        falling = Mode(rates={level: -level})
        stop = rising.to(falling, Guard(level >= 2))
        start = falling.to(rising, Guard(level <= 1))

    assert prove(Float, Float.falling | (Float.level <= 2))
    assert not any(trouble.startswith("fault") for trouble in troubles(Float))


def test_a_root_may_fail_at_a_trial_state_of_a_step():
    class Tank(Entity, method="rk4", step=1.5):
        level = Stock(1)
        draining, low = Mode(rates={level: -sqrt(level)}), Mode()
        stop = draining.to(low, Guard(level <= 0.01))

    assert not verify(Tank).ok
    assert any(trouble.endswith("undefined draining") for trouble in troubles(Tank))


# Noise


def test_noise_has_no_bound_but_makes_no_material():
    class Exchange(Entity, step=0.1):
        a, b = Stock(1), Stock(1, non_negative=True)
        jitter = Flow(0.5 * noise(), source=a, target=b)
        trading = Mode(invariant=a >= -0.5)

    assert prove(Exchange, (Exchange.a + Exchange.b == 2) & (Exchange.a <= 2))
    assert prove(Exchange, Exchange.b <= 1000).status == "unknown"
    assert troubles(Exchange) == {"fault invariant_escape trading"}


# Delays


def test_a_delay_lets_a_loop_overshoot():
    class Lagging(Entity):
        x = Stock(1)
        pull = Flow(delayed(x, 1), source=x)

    assert_false(Lagging, Lagging.x >= 0)
    assert troubles(Lagging) == set()


def test_a_delayed_signal_is_its_initial_value_or_one_of_the_signals():
    class Echo(Entity):
        heard = Aux(delayed(sin(now), 2, initial=3))
        first = Var(heard)
        loud, soft = Mode(), Mode()
        fade, swell = loud.to(soft, Guard(heard < 0)), soft.to(loud, Guard(heard > 0.5))

    assert prove(Echo, (Echo.heard >= -1) & (Echo.heard <= 3))
    assert_false(Echo, Echo.heard <= 1)
    assert_false(Echo, Echo.heard == Echo.first)
    assert troubles(Echo) == set()


def test_a_delay_may_read_itself():
    class Counter(Entity):
        rounds = Aux(delayed(lambda self: self.rounds + 1, 0.5, initial=0))

    assert_false(Counter, Counter.rounds <= 10)
    assert troubles(Counter) == set()


def test_a_delayed_signal_is_computed_even_while_none_reads_it():
    class Hidden(Entity):
        x, y = Stock(1), Stock(0)
        fall = Flow(1, source=x)
        gain = Flow(where(x > 0.5, delayed(sqrt(x), 0.1), 0), target=y)

    assert troubles(Hidden) == {"fault undefined gain"}


def test_a_delay_whose_range_includes_zero_is_not_passed():
    class Lagging(Entity):
        lag = Param(1, range=(0, 2))
        x = Stock(1)
        pull = Flow(delayed(x, lag), source=x)

    assert troubles(Lagging) == {"fault undefined pull"}


def test_a_network_reads_a_delay_within_a_component():
    class Sensor(Entity):
        signal = Input(0)
        ratio = Aux(1 / delayed(signal, 1, initial=1))

    class Plant(Network):
        sensor, x = Sensor(), Stock(0)
        wire = Couple(2 + sin(now), sensor.signal)
        gain = Flow(sensor.ratio, target=x)

    assert not any(trouble.startswith("fault") for trouble in troubles(Plant))


# Measures of links


def test_measures_of_links_change_and_only_python_is_unknown():
    class Town(Network):
        people = Population(Entity(), size=3)
        ties = Links(people, nx.path_graph(3))
        strife = Stock(0)
        brewing = Flow(ties.components + sqrt(1 - ties.clustering), target=strife)
        befriend = On(At(1), do=link(ties, people[2], people[0]))

    class Measured(Town):
        size = Aux(Town.ties.measure(len))

    assert prove(Town, Town.strife >= 0)
    assert_false(Town, Town.brewing == 2)
    assert troubles(Town) == set()
    assert troubles(Measured) == {"unknown undefined size"}
