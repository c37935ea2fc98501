"""Sensitivity, calibration and optimisation, against known answers."""

import math
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import curve_fit

import habm
from habm import Aux, Entity, Flow, Mode, Network, On, Param, Population, Rate, Stock, Var, sin
from habm.library import Service, Sink, Source
from habm.random import exponential, normal, uniform

# A run that fails only warns.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Ishigami(Entity, until=0):
    x1, x2, x3 = (Param(0, range=(-math.pi, math.pi)) for _ in range(3))
    y = Aux(sin(x1) + 7 * sin(x2) ** 2 + 0.1 * x3**4 * sin(x1))
    plane = Aux(3 * x1 - x2)


@pytest.mark.slow
def test_sobol_indices_of_the_ishigami_function(tmp_path):
    found = habm.sensitivity(
        Ishigami, vary=["x1", "x2", "x3"], measure="y", samples=1024, workers=1
    )
    v1, v2, v13 = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    table = found.to_frame().loc["y"]
    for index, parts in ("S1", [v1, v2, 0]), ("ST", [v1 + v13, v2, v13]):
        errors = abs(table[index] - np.array(parts) / (v1 + v2 + v13))
        assert (errors < table[f"{index}_conf"]).all() and (table[f"{index}_conf"] < 0.1).all()
    assert len(found.plot(path=tmp_path / "indices.svg").axes[0].patches) == 6


def test_morris_effects_of_a_plane_are_its_slopes_times_the_ranges():
    found = habm.sensitivity(
        Ishigami, vary=["x1", "x2", "x3"], measure=["plane", "y"], indices="morris", samples=20
    ).to_frame()
    assert list(found.loc["plane", "mu"]) == approx([6 * math.pi, -2 * math.pi, 0], abs=1e-9)
    assert list(found.loc["plane", "sigma"]) == approx([0, 0, 0], abs=1e-9)
    assert found.loc[("y", "x3"), "sigma"] > 1  # it acts only together with x1


def test_indices_are_not_made_from_an_incomplete_sample():
    measure = {"log": lambda run: math.log(run.final["y"])}
    with pytest.warns(UserWarning) as caught:
        found = habm.sensitivity(Ishigami, vary=["x1", "x2"], measure=measure, samples=16)
    assert found.to_frame().isna().all().all() and "Indices need every run" in str(
        caught[-1].message
    )


class Logistic(Entity):
    rate, room = Param(2, range=(0.01, 3)), Param(20, range=(10, 500))
    size = Stock(1, range=(0, None))
    growth = Flow(rate * size * (1 - size / room), target=size)


def logistic(t, rate, room, size=1):
    return room / (1 + (room / size - 1) * np.exp(-rate * t))


TIMES = np.array([0.3, 1, 2.7, 4, 5.5, 7, 8.1, 10, 13, 17])


def test_calibration_recovers_params_and_an_initial_value(tmp_path):
    observed = pd.DataFrame({"time": TIMES, "size": logistic(TIMES, 0.7, 120, 3)})
    observed.loc[4, "size"] = np.nan
    fit = habm.calibrate(Logistic, observed, vary=["rate", "room", "size"], seed=1, workers=1)
    assert fit.values == approx({"rate": 0.7, "room": 120, "size": 3}, rel=1e-6) and fit.converged
    assert list(fit.fitted["size"]) == approx(logistic(TIMES, 0.7, 120, 3), rel=1e-6)
    assert habm.simulate(fit.model, 17).final["size"] == approx(observed["size"][9])
    assert (
        fit.history["loss"].min() == fit.loss and len(fit.plot(path=tmp_path / "fit.png").axes) == 1
    )


def test_a_fit_to_noisy_data_and_its_errors_agree_with_curve_fit():
    sigma = 1 + TIMES / 5
    data = logistic(TIMES, 0.7, 120) + np.random.default_rng(1).normal(0, sigma)
    fit = habm.calibrate(
        Logistic, {"size": (TIMES, data)}, vary=["rate", "room"], sigma={"size": sigma}, seed=1,
        workers=1,
    )  # fmt: skip
    values, covariance = curve_fit(logistic, TIMES, data, [1, 100], sigma)
    assert list(fit.values.values()) == approx(values, rel=1e-5)
    assert list(fit.standard_errors.values()) == approx(np.sqrt(np.diag(covariance)), rel=1e-2)


def test_params_that_the_data_cannot_tell_apart_have_no_finite_error():
    class Product(Entity):
        a, b, c = (Param(1, range=(0.5, 4)) for _ in range(3))
        y = Aux(a * b * habm.now + c)

    observed = {"y": (TIMES, 3 * TIMES + 2 + 0.01 * np.cos(9 * TIMES))}
    fit = habm.calibrate(Product, observed, vary=["a", "b", "c"], seed=1, workers=1)
    assert fit.standard_errors["a"] == fit.standard_errors["b"] == math.inf
    assert fit.values["c"] == approx(2, abs=0.02) and fit.standard_errors["c"] < 0.02


class Atom(Entity):
    hazard = Param(1, range=(0.05, 2))
    whole, gone = Mode(), Mode(final=True)
    decay = whole.to(gone, Rate(hazard))


class Lump(Network):
    size = Param(10, range=(10, 80))
    hazard = Param(1, range=(0.05, 2))
    atoms = Population(Atom(hazard=hazard), size=size)


@pytest.mark.slow
def test_calibration_of_a_random_model_with_a_whole_number():
    times = np.array([0, 1, 2, 4.0])
    left = 50 * np.exp(-0.4 * times)
    fit = habm.calibrate(
        Lump, {"atoms": (times, left), "gone": (times, 50 - left)}, vary=["size", "hazard"],
        measure={"gone": lambda run: run.fired["atoms.decay"]}, replications=4, seed=1, workers=1,
    )  # fmt: skip
    assert fit.values["size"] == 50 and isinstance(fit.values["size"], int)
    assert fit.values["hazard"] == approx(0.4, rel=4 / math.sqrt(4 * 40))  # from 160 decays


@pytest.mark.parametrize(
    ("observed", "words"),
    [
        (pd.DataFrame({"size": [1, 2]}), "no times"),
        ({"sise": {1: 2}}, "Did you mean 'size'"),
        ({"size": {-1: 2}}, "start="),
        ({"size": {1: np.nan}}, "at least one value"),
        (pd.DataFrame({"size": [1]}, pd.to_datetime(["2020-01-01"])), "model time"),
    ],
)
def test_observations_that_make_no_sense_are_refused(observed, words):
    with pytest.raises(ValueError, match=words):
        habm.calibrate(Logistic, observed, vary="rate")


def test_every_search_passes_the_solver_on():
    """One Euler step of 1 from a size of 1 gives 1 + 0.95 rate."""
    euler = {"method": "euler", "step": 1, "vary": ["rate"], "workers": 1}
    found = habm.sensitivity(Logistic, 1, measure="size", indices="morris", samples=4, **euler)
    assert found.to_frame().loc[("size", "rate"), "mu"] == approx(0.95 * 2.99)
    assert habm.calibrate(Logistic, {"size": {1: 1.95}}, **euler).values["rate"] == approx(1)
    best = habm.optimize(Logistic, 1, maximize="size", measure=["growth"], **euler)
    assert best.objective.value == approx(1 + 0.95 * best.values["rate"])
    assert "growth" in best.results.measures
    with pytest.raises(ValueError, match="Write indices='morris'"):
        habm.sensitivity(Logistic, 1, vary=["rate"], measure="size", method="morris")


def test_searches_tell_their_progress_and_name_their_own_options():
    seen = []
    shared = {"vary": {"rate": range(1, 4)}, "progress": lambda *told: seen.append(told)}
    habm.calibrate(Logistic, {"size": {1: 2}}, max_points=9, **shared)
    best = habm.optimize(Logistic, 1, maximize="size", confidence=0.5, **shared)
    assert (seen, best.results.confidence) == ([(3, 9), (3, 5000)], 0.5)
    with pytest.raises(TypeError, match=r"optimize\(\) has no option 'maximise'.* 'maximize'"):
        habm.optimize(Logistic, 1, maximise="size", **shared)
    with pytest.raises(TypeError, match="runs until the last observation"):
        habm.calibrate(Logistic, {"size": {1: 2}}, until=5, **shared)


class Bowl(Entity, until=0):
    x, n = Param(0, range=(-5, 5)), Param(1, range=(1, 30))
    policy, noise = Param("a"), Param(0)
    cost = Aux((x - 1.5) ** 2 + (n - 7.3) ** 2 + habm.where(policy == "b", 0, 1))


def test_numbers_whole_numbers_and_choices_are_searched_together():
    vary = {"x": None, "n": None, "policy": ["a", "b", "c"]}
    best = habm.optimize(Bowl, vary=vary, integers=["n"], minimize="cost", seed=1, workers=1)
    assert best.values == {"x": approx(1.5, abs=0.01), "n": 7, "policy": "b"} and best.converged
    assert best.history["x"].between(-5, 5).all() and best.history["n"].dtype == int
    assert best.objective.value == approx(0.09, abs=1e-3) and "policy=b" in repr(best)


def test_a_bound_holds_the_optimum_back():
    options = {"vary": "x", "maximize": "x", "seed": 1, "workers": 1}
    model = Bowl(n=7.3, policy="b")
    best = habm.optimize(model, subject_to={"cost": (None, 4)}, **options)
    assert best.feasible and 3.49 < best.values["x"] <= 3.5
    with pytest.warns(UserWarning, match="No point"):
        best = habm.optimize(model, subject_to={"cost": (None, -1)}, **options)
    assert not best.feasible and best.values["x"] == approx(1.5, abs=0.02)


@pytest.mark.slow
def test_the_newsvendor_orders_the_critical_quantile():
    class Day(Entity):
        demand = Var(uniform(0, 100))

    class Stall(Network, until=0):
        order = Param(0, range=(0, 100))
        days = Population(Day(), size=50)
        profit = Aux(4 * habm.mean(habm.minimum(order, days.demand)) - order)

    best = habm.optimize(Stall, vary="order", maximize="profit", replications=6, seed=1, workers=1)
    order = best.values["order"]
    assert order == approx(75, abs=4 * 100 * math.sqrt(0.75 * 0.25 / 300))
    truth, half = 3 * order - order**2 / 50, best.objective.high - best.objective.value
    assert best.objective.value == approx(truth, abs=2 * half) and best.objective.runs == 24


def test_the_estimate_at_the_optimum_owes_nothing_to_luck():
    class Lottery(Entity, until=1):
        ticket, prize = Param(0), Var(0)

        @On(habm.At(0))
        def draw(self, event):
            self.prize = event.rng.normal(size=100)[self.ticket]

    best = habm.optimize(
        Lottery, vary={"ticket": range(100)}, maximize="prize", replications=4, seed=1, workers=1
    )
    assert best.history["prize"].max() > 0.9 and abs(best.objective.value) < 3 / math.sqrt(16)


@pytest.mark.slow
def test_the_fewest_servers_that_keep_the_wait_short():
    class Office(Network, until=300):
        arrivals, desk, done = Source(rate=3.6), Service(exponential(1), servers=1), Sink()
        path = arrivals >> desk >> done

    # Erlang's formula gives mean waits of 1.97, 0.29 and 0.08 for 4, 5 and 6 servers.
    best = habm.optimize(
        Office, vary={"desk.servers": (3, 8)}, minimize="desk.servers", warm_up=20, seed=1,
        subject_to={"desk.mean_wait": (None, 0.5)}, replications=5,
    )  # fmt: skip
    assert best.values == {"desk.servers": 5}


def test_points_that_fail_are_ruled_out_and_a_budget_is_kept():
    class Root(Entity, until=0):
        x = Param(0, range=(-1, 1))
        y = Var(normal(0, 1))

    options = {"vary": "x", "replications": 2, "seed": 1, "workers": 1}
    with pytest.warns(UserWarning) as caught:
        best = habm.optimize(
            Root, minimize=lambda run: math.sqrt(run.final["x"]), max_points=60, **options
        )
    assert 0 <= best.values["x"] < 0.1 and len(best.history) == 60 and not best.converged
    assert "had not converged" in str(caught[0].message) and "domain" in str(caught[1].message)
    with pytest.raises(ValueError, match="None of the .* ZeroDivisionError"):
        habm.optimize(Root, minimize=lambda run: 1 / 0, max_points=40, **options)


@pytest.mark.slow
def test_the_example_sizes_the_clinic(monkeypatch):
    examples = Path(__file__).parents[2] / "examples"
    monkeypatch.syspath_prepend(examples)
    example = runpy.run_path(str(examples / "clinic_sizing.py"))
    sweep = example["sweep"](replications=3)
    assert sweep.values("overrun")[0].all() and sweep.check(example["PATTERNS"]).patterns[0].met
    best = example["fewest_beds"](choices=[10, 60, 80], replications=2)
    assert best.values == {"beds": 60} and best.feasible


class Ramp(Entity, until=10):
    slope, x, y, colour = Param(1, range=(0, 10)), Stock(0), Stock(0), Var("red")
    rise, climb = Flow(slope, target=x), Flow(slope, target=y)


@pytest.mark.parametrize(
    ("observed", "sigma"),
    [
        ({"x": ([1, 2], [1, 6])}, [0.1, 1]),
        ({"x": ([2, 1], [6, 1])}, [1, 0.1]),
        ({"x": ([2, 1], [6, 1])}, {1: 0.1, 2: 1}),
        ({"x": {2: 6, 1: 1}, "y": {0: 0}}, [1, 0.1]),
        ({"time": [2, 1], "x": [6, 1]}, [1, 0.1]),
        ({"time": [2, 1, 2], "x": [6, 1, 0]}, [1, 0.1, 1e9]),
    ],
)
def test_each_sigma_stays_with_its_observation(observed, sigma):
    fit = habm.calibrate(Ramp, observed, vary="slope", sigma={"x": sigma})
    assert fit.values["slope"] == approx((100 * 1 + 2 * 6) / (100 + 2 * 2))


def test_a_measure_called_objective_never_takes_the_place_of_a_param_to_minimize():
    measure = {"objective": lambda run: -run.final["x"]}
    with pytest.raises(ValueError, match="'objective' is taken"):
        habm.optimize(Ramp, vary={"slope": [1, 2, 3]}, minimize="slope", measure=measure)


def test_a_further_measure_may_be_a_string():
    best = habm.optimize(Ramp, vary={"slope": [1, 2, 3]}, minimize="x", measure="colour")
    assert repr(best) == "Best of 3 points: slope=1\n  x = 10"
    assert list(best.results.to_frame()["colour"]) == ["red"]


def test_a_wrong_option_is_blamed_on_the_function_that_was_called():
    with pytest.raises(TypeError, match=r"sensitivity\(\) has no option 'sample'.*'samples'"):
        habm.sensitivity(Ramp, vary="slope", measure="x", sample=4)
