"""Faster and slower sampling, on models whose held signals have closed forms."""

import pytest
from pytest import approx

from habm import (
    Becomes, Couple, Entity, Every, Flow, Input, Network, On, Param, Population, Rate, Stock, Var,
    experiment, now, total, update_sensitivity,
)  # fmt: skip
from habm.library import Delay, Sink, Source
from habm.random import uniform


class Meter(Entity):
    signal, area = Input(0), Stock(0)
    adding = Flow(signal, target=area)


class Pair(Network, until=8):
    """A ramp of slope s that is held for a period p has the area s · 8 · (8 − p) / 2."""

    slope = Param(1)
    a, b = Meter(), Meter()
    first = Couple(slope * now, a.signal, every=1)
    second = Couple(slope * now, b.signal, on=Every(2))


def test_each_coupling_changes_only_its_own_result_by_the_closed_form():
    found = update_sensitivity(Pair(slope=3), measure=["a.area", "b.area"])
    change = found.to_frame()["change"].to_dict()
    for name, periods in ("first", (1, 0)), ("second", (0, 2)), ("(all)", (1, 2)):
        for factor in 0.5, 2:
            expected = [-12 * period * (factor - 1) for period in periods]
            assert [change[name, factor, m] for m in ("a.area", "b.area")] == approx(expected)
    assert found.results.replications == 1
    assert "-14.3%" in str(found) and "no change are left out" in str(found)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_random_runs_are_paired_and_couplings_in_members_are_reached(workers):
    class Many(Network, until=8):
        pairs = Population(Pair(slope=uniform(0, 2)), size=2)

    found = update_sensitivity(
        Many, factors=[2], couplings="pairs.first", seed=1, workers=workers,
        measure={"area": lambda run: run.final["pairs.a.area"].sum()},
    )  # fmt: skip
    written, slower = found.results.values("area")
    assert slower == approx(written * 6 / 7) and written.std() > 1
    row = found.to_frame().iloc[0]
    assert row.runs == 30 and row.low < -8 < row.high < 0
    assert row.relative == approx(-1 / 7)


def test_an_edge_is_varied_only_if_it_is_named_and_its_rivals_follow():
    class Counter(Entity, until=12):
        odd, even = Var(0), Var(0)
        tick = Every(1)
        one = On(tick, only_if=odd == even, reset={odd: odd + 1})
        other = On(tick, reset={even: even + 1})

    with pytest.raises(ValueError, match="name it in couplings=: 'one'"):
        update_sensitivity(Counter)
    frame = update_sensitivity(
        Counter, couplings="one", factors=2, measure=["odd", "even"]
    ).to_frame()
    assert list(frame["change"]) == [-3, -3]


def test_random_sampling_is_slowed_and_triggered_sampling_is_named():
    class Mixed(Network, until=200):
        meters, last = Population(Meter(), size=1), Meter()
        poll = Couple(now, meters.signal, on=Rate(1))
        alarm = Couple(total(meters.area), last.signal, on=Becomes(now > 5))

    age = {"age": lambda run: (200**2 / 2 - run.final["meters.area"][0]) / 200}
    found = update_sensitivity(Mixed, factors=[2], measure=age, seed=1, confidence=0.999)
    row = found.to_frame().iloc[0]
    assert row.low < (2 - 4 / 200) - (1 - 1 / 200) < row.high  # the mean age of a Poisson sample
    assert "no period to vary: 'alarm'" in str(found)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"factors": [0]}, "numbers above 0"),
        ({"factors": "fast"}, "numbers above 0"),
        ({"couplings": "frist"}, "Did you mean 'first'"),
        ({"vary": {"slope": [1]}}, "takes no vary="),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        update_sensitivity(Pair, **options)


class Gauge(Entity):
    reading = Input(0)


class Watched(Network, until=20):
    orders, work, done, gauge = Source(rate=1), Delay(1), Sink(), Gauge()
    chain = orders >> work >> done
    look = Couple(work.length, gauge.reading, every=1)


def test_the_warm_up_reaches_process_blocks():
    options = {"warm_up": 5, "measure": "work.mean_length", "replications": 3, "seed": 1}
    found = update_sensitivity(Watched, **options).results.values("work.mean_length")
    assert found[0] == approx(experiment(Watched, **options).values("work.mean_length")[0])


def test_precision_none_is_no_precision():
    found = update_sensitivity(Watched, precision=None, measure="gauge.reading", seed=1)
    assert found.results.replications == 30
