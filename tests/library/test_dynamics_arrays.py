"""Stocks over dimensions, and ageing chains, against the exponential of their matrix."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import linalg, stats

from habm import (
    At, Aux, Entity, Flow, ModelError, Network, On, Param, Population, Stock, exp,
    index, noise, now, simulate, total, verify, where,
)  # fmt: skip
from habm.library import (
    AgeingChain, AuxArray, Dimension, FlowArray, ParamArray, StockArray, sum_over,
)  # fmt: skip
from habm.random import uniform

age = Dimension("age", ["young", "adult", "old"])
region = Dimension("region", ["north", "south"])
destination = region.alias("destination")
START = [[10, 20], [30, 40], [50, 60]]


class Country(Entity, until=10, time_unit="year"):
    fertility = Param(0.04)
    mortality = ParamArray([0.01, 0.02, 0.1], over=age)
    moving = ParamArray([[0, 0.03], [0.01, 0]], over=(region, destination))
    people = AgeingChain(START, (age, region), times=[15, 45, None], unit="person")
    buried = Stock(0, unit="person")
    births = FlowArray(fertility * people["adult"], target=people["young"])
    deaths = FlowArray(mortality * people, source=people, target=buried)
    migration = FlowArray(moving * people, people, people.swap(region, destination))
    by_region = AuxArray(people.sum(age))
    share = AuxArray(people / by_region)
    everyone = Aux(people.sum())


def table(final, name):
    return np.array([[final[f"{name}[{a},{r}]"] for r in region] for a in age])


def projected(mortality=(0.01, 0.02, 0.1)):
    life = np.array([[-1 / 15, 0.04, 0], [1 / 15, -1 / 45, 0], [0, 1 / 45, 0]]) - np.diag(mortality)
    matrix = np.kron(life, np.eye(2)) + np.kron(np.eye(3), [[-0.03, 0.01], [0.03, -0.01]])
    return (linalg.expm(10 * matrix) @ np.ravel(START)).reshape(3, 2)


def test_a_population_by_age_and_region():
    run, exact = simulate(Country), projected()
    np.testing.assert_allclose(table(run.final, "people"), exact, rtol=1e-9)
    np.testing.assert_allclose(table(run.final, "share"), exact / exact.sum(0), rtol=1e-9)
    assert (run.final["everyone"], run["by_region[south]"][0]) == approx((exact.sum(), 120))
    assert {"people[old,north]", "people.ageing[young,south]"} < set(run.to_frame())


def test_a_cell_can_be_set_and_an_array_overridden():
    class Healthy(Country):
        mortality = ParamArray({"old": 0.05, "young": 0.01, "adult": 0.02}, over=age)

    for healthier in Healthy, Country(**{"mortality[old]": 0.05}):
        found = table(simulate(healthier).final, "people")
        np.testing.assert_allclose(found, projected((0.01, 0.02, 0.05)), rtol=1e-9)


def test_a_network_reads_the_arrays_of_its_members():
    class World(Network):
        countries = Population(Country(**{"people[old,north]": index}), size=3)
        by_age = AuxArray(total(countries.people.sum(region)))
        elders = Aux(total(countries.people["old", "north"]))

    run = simulate(World, 1)
    assert (run["by_age[young]"][0], run["by_age[old]"][0], run["elders"][0]) == (90, 183, 3)


def test_functions_apply_to_each_cell_and_dimensions_go_by_name():
    class Sheet(Entity):
        turned = ParamArray(np.transpose(START), over=(region, age))
        plain = ParamArray(START, over=(age, region))
        mixed = AuxArray(where(plain > 25, exp(-now * turned / 50), 2 - plain))
        later = AuxArray(lambda self: self.weight * self.plain, over=(age, region))
        weight = ParamArray([1, 2], over=region)
        working = Aux(sum_over(plain[:, "south"], age["adult", "old"]))
        gap = AuxArray(plain[age[1:]].swap(age[1:], age[:-1]) - plain[age[:-1]])

    final, start = simulate(Sheet, 1).final, np.array(START)
    assert table(final, "mixed") == approx(np.where(start > 25, np.exp(-start / 50), 2 - start))
    assert table(final, "later") == approx(start * [1, 2])
    assert (final["working"], final["gap[adult,south]"]) == (100, 20)


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame(START, index=list(age), columns=list(region)).iloc[::-1, ::-1],
        pd.DataFrame(START, index=list(age), columns=list(region)).stack(),
        {"old": [50, 60], "young": {"south": 20, "north": 10}, "adult": (30, 40)},
    ],
)
def test_tables_with_labels_go_by_them(given):
    sheet = type("Sheet", (Entity,), {"x": StockArray(given, (age, region))})
    assert table(simulate(sheet, 1).final, "x").tolist() == START


def test_each_cell_has_its_own_draws_noise_and_floor():
    class Field(Entity, step=0.25):
        drawn, walk = StockArray(uniform(), over=age), StockArray(0, over=age)
        walking = FlowArray(noise(), target=walk)
        water = StockArray([1, 2, 9], over=age, non_negative=True)
        drying = FlowArray(1, source=water)
        rain = On(At(3), reset={water["adult"]: 5})

    final = simulate(Field, 4, seed=1).final
    assert len({final[f"{name}[{a}]"] for a in age for name in ("drawn", "walk")}) == 6
    assert [final[f"water[{a}]"] for a in age] == [0, 4, 5]


def test_a_cohort_passes_down_a_chain_as_a_poisson_count():
    class School(Entity):
        pace, left = Param(2), Stock(0)
        pupils = AgeingChain([1, 0, 0, 0], Dimension("year", 4), times=pace, target=left)

    final = simulate(School, 5).final
    assert [final[f"pupils[{k}]"] for k in range(4)] == approx(stats.poisson.pmf(range(4), 2.5))
    assert final["left"] == approx(stats.poisson.sf(3, 2.5))
    with pytest.raises(ModelError, match=r"test_dynamics_arrays.py:\d+: .*pupils.*-1"):
        simulate(School(pace=-1), 1)


C = Country


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (lambda: FlowArray(C.people, source=C.people["old"]), "rate over age × region, but its"),
        (lambda: FlowArray(1, C.people["old"], C.people["north"]), "leads from region to age"),
        (lambda: FlowArray(1, C.people, C.people), "along= missing"),
        (lambda: FlowArray(C.people[age[1:]], C.people), "has no 'young'"),
        (lambda: AuxArray(C.people, over=age), "Sum it over 'region'"),
        (lambda: AuxArray(lambda self: self.people, over=age), "Sum it over 'region'"),
        (lambda: AuxArray(C.people[age[1:]] * C.mortality), "on one side"),
        (lambda: AuxArray(C.mortality.sum(region)), "cannot be summed over region"),
        (lambda: Aux(2 * C.people), "where one value is needed"),
        (lambda: Flow(C.mortality, source=C.buried), "where one value is needed"),
        (lambda: Aux(C.people["yong"]), "Did you mean 'young'"),
        (lambda: Aux(C.moving["north"]), "does not pick one"),
        (lambda: StockArray([1, 2], over=age), "2 values for the 3 labels"),
        (lambda: StockArray(START, over=age), "nested more deeply"),
        (lambda: StockArray({"old": 1}, over=age), "no value for 'young', 'adult'"),
        (lambda: StockArray(1), "needs its dimensions"),
        (lambda: StockArray(1, (age, age)), "repeats a dimension"),
        (lambda: StockArray(1, (Dimension("x", 999), Dimension("y", 999))), "100,000 cells"),
        (lambda: AgeingChain(1, age, [1, -2, math.inf]), "time of -2"),
        (lambda: AgeingChain(1, age, [1, 2]), "a time for each"),
    ],
)
def test_mismatches_are_mistakes_with_their_line(make, problem):
    line = make.__code__.co_firstlineno
    with pytest.raises(ModelError, match=rf"test_dynamics_arrays.py:{line}: .*{problem}"):
        type("Wrong", (Country,), {"part": make()})


def test_it_verifies():
    class Plain(Country):
        share = None  # which would divide by zero in an empty region

    assert [f.message for f in verify(Plain).findings if f.status != "ok"] == []


def test_the_times_of_an_ageing_chain_may_be_a_data_frame():
    over = Dimension("age", ["young", "old"]), Dimension("side", ["left", "right"])
    times = pd.DataFrame([[3, 4], [1, 2]], index=["old", "young"], columns=["left", "right"])

    class Aging(Entity):
        people = AgeingChain(1, over, times)

    assert simulate(Aging, 1).final["people[young,right]"] == approx(np.exp(-1 / 2))
