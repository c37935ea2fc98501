"""Designs, measures, failures and the warm-up."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import habm
from habm import (
    At, Entity, Every, Flow, Mode, ModelError, Network, On, Param, Population, Rate, Stock, Var,
    experiment,
)  # fmt: skip
from habm.experiments import latin_hypercube, sobol
from habm.experiments.trajectories import settling_sample
from habm.library import Service, Sink, Source, WarmUp
from habm.random import exponential, normal, uniform

# A run that fails only warns.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Tank(Entity, until=4):
    inflow = Param(1, range=(0, 10))
    label = Param("plain")
    level = Stock(0)
    filling, shut = Mode(), Mode()
    tap = Flow(inflow, target=level, during=filling)


class Farm(Network, until=4):
    count = Param(3)
    main = Tank()
    spare = Population(Tank(), size=count)


class Noisy(Entity, until=1):
    shift = Param(0)
    x = Var(shift + normal(0, 1))


def test_the_grid_has_a_row_for_each_scenario_and_replication():
    results = experiment(
        Farm, until=2, replications=2, vary={"main.inflow": [1, 2.5], "count": range(1, 3)},
        measure={"level": "main.level", "spare": lambda run: run.final["spare.level"].sum()},
    )  # fmt: skip
    frame = results.to_frame()
    assert list(frame) == ["main.inflow", "count", "replication", "level", "spare"]
    assert frame.to_numpy() == approx(
        np.array([[a, n, k, 2 * a, 2 * n] for a in (1, 2.5) for n in (1, 2) for k in (0, 1)])
    )


def test_a_replication_has_the_same_random_numbers_in_every_scenario():
    def table(**options):
        return experiment(Noisy, vary={"shift": [0, 10]}, measure="x", **options).values("x")

    x = table(replications=50, seed=1)
    assert x[1] - x[0] == approx(10) and len(set(x[0])) == 50
    assert (table(replications=20, seed=1) == x[:, :20]).all()
    assert not set(table(replications=50, seed=2)[0]) & set(x[0])


def test_with_one_param_its_value_names_a_scenario():
    results = experiment(Tank, vary={"inflow": np.linspace(0.1, 0.5, 5)}, measure="level")
    assert list(results.ratio("level", baseline=0.3)["ratio"] * 3) == approx([1, 2, 4, 5])


def test_strings_modes_lists_and_expressions_can_be_varied():
    vary = {
        "main.label": ["=a", "b"], "main.mode": [Tank.filling, "shut"],
        "spare.inflow": [np.array([1, 2, 3]), 2, uniform(5, 6), habm.index],
    }  # fmt: skip
    measure = {"label": "main.label", "level": "main.level", "spare": "spare.level"}
    results = experiment(Farm, vary=vary, measure=measure)
    frame = results.to_frame()
    assert list(frame["label"]) == list(frame["main.label"]) == ["=a"] * 8 + ["b"] * 8
    assert list(frame["level"]) == approx([4 * (m == "filling") for m in frame["main.mode"]])
    assert list(frame["spare.inflow"][:4]) == [(1, 2, 3), 2, "uniform(5, 6)", "index"]
    spare = results.values("spare")[:4, 0]
    assert spare[[0, 1, 3]] == approx(np.array([[4, 8, 12], [8, 8, 8], [0, 4, 8]]))
    assert (abs(spare[2] - 22) < 2).all()
    assert len(results.summary()) == 16 and len(results.mean("spare")) == 48


@pytest.mark.parametrize(
    "table",
    [
        {"base": {}, "fast": {"inflow": 3}},
        pd.DataFrame({"inflow": [np.nan, 3]}, index=["base", "fast"]),
        pd.DataFrame({"scenario": ["base", "fast"], "inflow": [None, 3]}),
    ],
)
def test_named_scenarios_take_the_models_value_where_they_give_none(table):
    results = experiment(Tank(inflow=2), vary=table, measure="level")
    assert results.to_frame().round(9).to_numpy().tolist() == [
        ["base", 2, 0, 8],
        ["fast", 3, 0, 12],
    ]
    assert results.ratio("level", "base").loc["fast", "ratio"] == approx(1.5)


@pytest.mark.parametrize("sample", [latin_hypercube, sobol])
def test_a_sample_has_a_value_in_each_equal_part_of_each_range(sample):
    vary = sample({"main.inflow": None, "main.level": (-8, 8), "count": (1, 4)}, 16)
    frame = experiment(Farm, vary=vary, measure="main.level").to_frame()
    assert sorted(np.floor(frame["main.inflow"] * 1.6)) == list(range(16))
    assert sorted(np.floor(frame["main.level"])) == list(range(-8, 8))
    assert sorted(frame["count"]) == sorted([1, 2, 3, 4] * 4)
    assert list(frame["final main.level"]) == approx(frame["main.level"] + 4 * frame["main.inflow"])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"vary": {"main.inflw": [1]}}, ModelError, "Did you mean 'main.inflow'"),
        ({"vary": {"count": []}}, ValueError, "empty list for 'count'"),
        ({"vary": []}, ValueError, "empty table"),
        ({"vary": {"count": 3}}, TypeError, "needs a list"),
        ({"vary": {"main.label": "abc"}}, TypeError, "needs a list"),
        ({"vary": {"main.inflow": [1, 11, 2]}}, ModelError, "11"),
        ({"vary": {"main.inflow": [1, math.nan, 2]}}, ModelError, "NaN"),
        ({"vary": {"main.inflow": [1, "x"]}}, ModelError, "needs a number"),
        ({"vary": {"main.mode": ["shut", "shot"]}}, ModelError, "shut"),
        ({"vary": {"count": range(10**30)}}, ValueError, "too large"),
        ({"vary": {"count": range(10**4), "main.level": range(10**4)}}, ValueError, "too large"),
        ({"vary": sobol("main.inflow", 10**10)}, ValueError, "too large"),
        ({"vary": sobol("main.level", 4)}, ValueError, "needs both its bounds"),
        ({"vary": sobol({"main.inflow": (0, 20)}, 4)}, ValueError, "declared with"),
        ({"vary": sobol({"main.inflow": [0, 2]}, 4)}, ValueError, "two things"),
        ({"replications": 10**9}, ValueError, "too large"),
        ({"replications": 10**6, "record": "*"}, ValueError, "Give store="),
        ({"replications": 0}, ValueError, "above 0"),
        ({"replication": 2}, TypeError, "Did you mean 'replications'"),
        ({"measure": "main.levl"}, ValueError, "Did you mean 'main.level'"),
        ({"measure": {"replication": "count"}}, ValueError, "Rename"),
        ({"measure": {"x": Farm.main.level}}, TypeError, "function of a run"),
        ({"until": -1}, ValueError, "until"),
        ({"method": "rk4"}, ValueError, "step="),
        ({"record": "nothing"}, ValueError, "to record"),
        ({"warm_up": 4}, ValueError, "leaves nothing"),
        ({"executor": 2}, TypeError, "workers="),
        ({"precision": {"y": 1}}, ValueError, "no measure"),
    ],
)
def test_a_mistake_is_refused_before_any_run(options, error, words):
    runs = []
    with pytest.raises(error, match=words):
        experiment(Farm, **{"measure": {"x": runs.append}} | options)
    assert runs == []


def test_the_options_of_simulate_pass_through():
    model = Tank(inflow=2)
    measure = {"end": lambda run: run.end, "samples": lambda run: len(run.time)}
    frame = experiment(model, 9, start=1, dt=0.5, stop=Tank.level >= 3, measure=measure).to_frame()
    assert (frame["end"][0], frame["samples"][0]) == (approx(2.5), 4)


class Fragile(Entity, until=3):
    x = Var(uniform())
    tick = On(Every(1))

    @On(At(2.5))
    def check(self, event):
        if self.x > 0.7:
            raise RuntimeError("too high")


def test_a_failed_run_is_a_row_that_can_be_repeated():
    with pytest.warns(UserWarning, match=r"\d+ of 30 runs failed"):
        results = experiment(Fragile, replications=30, seed=1, measure="x")
    frame, failures = results.to_frame(), results.failures
    assert 0 < len(failures) < 30 and list(frame.index[frame["x"].isna()]) == list(failures.index)
    assert failures["error"].str.contains("too high").all()
    assert results.summary()[["runs", "missing"]].to_numpy().tolist() == [
        [30 - len(failures), len(failures)]
    ]
    assert f"{len(failures)} of 30 runs failed" in str(results)
    with pytest.raises(habm.SimulationError, match="too high") as caught:
        results.rerun(failures.index[0])
    assert caught.value.run.seed == failures["seed"].iloc[0]
    row = frame["x"].idxmax()
    run = results.rerun(row)
    assert run.final["x"] == frame["x"][row] and list(run.events.time) == [1, 2, 2.5, 3]
    assert habm.simulate(results.model(row), seed=frame["seed"][row]).final["x"] == frame["x"][row]


def test_a_measure_that_fails_leaves_the_others():
    measure = {"a": lambda run: 1 / 0, "error": "level", "c": lambda run: run, "d": lambda _: None}
    with pytest.warns(UserWarning):
        row = experiment(Tank, measure=measure).to_frame().iloc[0]
    assert math.isnan(row["a"]) and math.isnan(row["d"]) and row["error"] == approx(4)
    assert "'a' failed. ZeroDivisionError" in row["run_error"] and "gave a Run" in row["run_error"]


def test_by_default_the_usual_final_values_and_the_counts_are_measured():
    assert experiment(Fragile(x=0)).to_frame().iloc[0].to_dict() == {
        "replication": 0, "x": 0, "tick": 3, "check": 1,
    }  # fmt: skip


def test_measures_do_not_see_the_warm_up():
    class Ticking(Farm):
        tick = On(Every(1))

    measure = {
        "ticks": "tick", "times": lambda run: run.times("tick"), "start": lambda run: run.start,
        "mean": lambda run: run["main.level"].mean(), "members": lambda run: run["spare.level"][0],
    }  # fmt: skip
    results = experiment(Ticking, 20, start=10, warm_up=4, measure=measure, record=["*.level"])
    row = results.to_frame().iloc[0]
    assert (row["ticks"], list(row["times"]), row["start"]) == (6, [15, 16, 17, 18, 19, 20], 14)
    assert (row["mean"], list(row["members"])) == (approx(7), approx([4, 4, 4]))
    assert results.trajectory("main.level")["mean"].loc[[10, 20]].tolist() == approx([0, 10])


def office(**more):
    parts = {"arrivals": Source(rate=1), "desk": Service(exponential(1), servers=2), "done": Sink()}
    parts["path"] = parts["arrivals"] >> parts["desk"] >> parts["done"]
    return type("Office", (Network,), parts | more, until=60)


def test_the_warm_up_reaches_the_statistics_of_blocks():
    def waits(model, **options):
        vary = {"desk.servers": [1, 2]}
        results = experiment(model, seed=1, vary=vary, measure="desk.mean_wait", **options)
        return results.values("desk.mean_wait").tolist()

    declared = waits(office(warm=WarmUp(30)))
    assert waits(office(), warm_up=30) == waits(office(warm=WarmUp(1)), warm_up=30) == declared
    assert waits(office()) != declared


def test_results_can_be_pickled():
    results = experiment(Noisy, replications=3, measure={"x": lambda run: run.final["x"]})
    copy = pickle.loads(pickle.dumps(results))
    assert copy.to_frame().equals(results.to_frame())
    assert copy.rerun(2).final["x"] == results.values("x")[0, 2]


def test_replication_goes_on_until_the_precision_is_reached():
    options = {"seed": 1, "measure": "x", "workers": 1}
    for precision, model in (0.1, Noisy), ({"x": "1%"}, Noisy(shift=10)):
        results = experiment(model, precision=precision, **options)
        found = results.mean("x").iloc[0]
        assert found["high"] - found["mean"] <= 0.1 * 1.02
        assert 0.7 < results.replications / (1.96 / 0.1) ** 2 < 1.4
    with pytest.warns(UserWarning, match="40 replications did not reach"):
        assert experiment(Noisy, precision=0.1, replications=40, **options).replications == 40


class Decay(Entity, until=10):
    rate = Param(1)
    arrivals = Var(0)
    gap = Stock(10)
    noise = Var(0)
    seen = habm.Aux(gap + noise)
    fading = Flow(gap, source=gap)
    arrive = On(Rate(rate), reset={arrivals: arrivals + 1})
    jolt = On(Every(0.1), reset={noise: normal(0, 1)})


def test_a_trajectorys_statistics_are_those_of_its_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("habm.experiments.trajectories._MOST_AT_ONCE", 100)  # several passes
    options = {
        "replications": 20,
        "seed": 1,
        "vary": {"rate": [1, 3]},
        "record": "arrivals",
        "dt": 1,
    }
    results = experiment(Decay, **options)
    runs = np.array([results.rerun(20 + k)["arrivals"] for k in range(20)])
    found = results.trajectory("arrivals", band=0.8).loc[3]
    assert list(found.index) == list(range(11)) and list(found["mean"]) == approx(runs.mean(axis=0))
    assert list(found["top"]) == approx(np.quantile(runs, 0.9, axis=0))
    assert found.iloc[-1][["low", "high"]].tolist() == approx(
        results.mean("arrivals").loc[3, ["low", "high"]].tolist()
    )
    stored = experiment(Decay, **options, store=tmp_path)
    assert stored.trajectory("arrivals").equals(results.trajectory("arrivals"))

    figure = results.plot("arrivals", "arrive", path=tmp_path / "plot.png")
    assert list(figure.axes[0].lines[1].get_ydata()) == approx(runs.mean(axis=0))
    assert [t.get_text() for t in figure.axes[0].get_legend().get_texts()] == ["rate=1", "rate=3"]
    assert (tmp_path / "plot.png").stat().st_size > 0
    with pytest.raises(KeyError, match="record="):
        results.trajectory("seen")


def test_runs_that_stop_early_count_only_until_then():
    results = experiment(
        Decay, replications=20, seed=1, record="arrivals", dt=1, stop=Decay.arrivals >= 3,
        measure={"end": lambda run: run.end},
    )  # fmt: skip
    runs = results.trajectory("arrivals")["runs"]
    assert list(runs) == [(results.values("end") >= time).sum() for time in runs.index]


def test_the_suggested_warm_up_is_where_the_transient_sinks_into_the_noise():
    results = experiment(Decay, 30, replications=10, seed=1, dt=0.1, record=["seen", "arrivals"])
    assert results.suggest_warm_up("seen") >= 2
    with pytest.raises(ValueError, match="not settled"):
        results.suggest_warm_up("arrivals")

    # One series may put the cut late by chance. 10 exp(-t) is as small as this noise at t = 3.5.
    rng, transient = np.random.default_rng(1), 10 * np.exp(-0.1 * np.arange(300))
    cuts = [settling_sample(transient + rng.normal(0, 0.3, 300)) or 300 for _ in range(100)]
    assert 25 <= np.median(cuts) <= 45


def test_results_with_no_single_number_say_where_to_look():
    class Herd(habm.Network, until=1):
        cows = habm.Population(type("Cow", (habm.Entity,), {"age": habm.Param(habm.index)})(), 2)

    results = habm.experiment(Herd, measure="cows.age", replications=2)
    assert str(results).endswith("for each member .mean('cows.age').")
    assert list(results.mean("cows.age")["mean"]) == [0, 1]


@pytest.mark.parametrize(("period", "warm_up"), [(0.1, 0.3), (0.1, 0.7), (0.3, 0.9)])
def test_the_warm_up_ends_at_an_instant_whichever_way_its_time_rounds(period, warm_up):
    class Ticking(Entity, until=1.5):
        tick = On(Every(period))

    measure = {
        "fired": "tick",
        "logged": lambda run: len(run.times("tick")),
        "first": lambda run: run.time[0],
    }
    row = experiment(Ticking, warm_up=warm_up, dt=period, measure=measure).to_frame().iloc[0]
    assert row["fired"] == row["logged"] == round((1.5 - warm_up) / period)
    assert row["first"] == approx(warm_up)


def test_a_run_is_made_again_after_record_none():
    assert experiment(Tank, record=None).rerun(0).end == 4
