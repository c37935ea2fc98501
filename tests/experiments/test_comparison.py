"""`compare`, against theory and a calculation from single runs; and `habm convert`."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.stats import ranksums

import habm
from habm import Entity, Flow, Mode, Network, Param, Population, Rate, Stock, compare, to_agents
from habm.library import ring
from habm.random import uniform

EXAMPLES = Path(__file__).parents[2] / "examples"


class SIR(Entity, until=40.5):
    beta = Param(1.5)
    s, i, r = Stock(299), Stock(1), Stock(0)
    infection, recovery = Flow(beta * s * i / 300, s, i), Flow(0.5 * i, i, r)


class Decay(Entity, until=3):
    rate, left = Param(1), Stock(500)
    loss = Flow(rate * left, source=left)


class Atom(Entity):
    whole, split = Mode(), Mode()
    decay = whole.to(split, Rate(0.6))


class Sample(Network, until=3):
    atoms = Population(Atom(), size=500)


@pytest.fixture(scope="module")
def epidemic():
    return compare(SIR, to_agents(SIR), replications=100, seed=1, dt=1, workers=1)


@pytest.mark.slow
def test_the_table_is_what_the_single_runs_give(epidemic):
    runs = [epidemic.results.rerun(k) for k in range(100)]
    curves, sd = np.array([run["i"] for run in runs]), habm.simulate(SIR, dt=1)
    table, took_off = epidemic.table, curves.max(axis=1) >= 0.1 * sd["i"].max()
    assert table.loc[("i", "peak"), "sd"] == sd["i"].max()
    assert table.loc[("i", "peak"), "agents"] == approx(curves.max(axis=1).mean())
    assert table.loc[("i", "time of peak"), "survivors"] == approx(
        curves[took_off].argmax(axis=1).mean()
    )
    assert table.loc[("r", "final"), "agents"] == approx(np.mean([run.final["r"] for run in runs]))
    assert table.loc[("r", "final"), "sd"] == sd.final["r"]
    band = epidemic.trajectories.loc["i"]
    assert band["top"].to_numpy() == approx(np.quantile(curves, 0.95, axis=0))
    reference = ranksums(curves.mean(axis=0), sd["i"])  # which has no corrections
    assert epidemic.tests.loc["i", "p"] == approx(reference.pvalue, abs=0.01)
    signs = np.sign(curves.mean(axis=0)[:, None] - sd["i"])
    assert epidemic.tests.loc["i", "effect size"] == approx(signs.mean())


@pytest.mark.slow
def test_one_run_in_r0_dies_out_and_the_text_cautions(epidemic, tmp_path):
    assert epidemic.died_out == approx(1 / 3, abs=4 * np.sqrt(2 / 9 / 100))
    assert epidemic.table.loc[("i", "died out"), "agents"] == epidemic.died_out
    assert "serially correlated" in str(epidemic).replace("\n", " ")
    assert epidemic.tests.loc["r", "independent"] < 5 and min(epidemic.seconds.values()) > 0
    assert len(epidemic.plot(path=tmp_path / "plot.png").axes) == 3


def test_calibration_finds_the_agents_rate():
    found = compare(
        Decay, Sample, record={"left": "atoms.whole"}, replications=8, seed=1,
        calibrate={"rate": (0.1, 3)}, workers=1,
    )  # fmt: skip
    assert found.fit.values["rate"] == approx(0.6, abs=4 * 0.6 / np.sqrt(3000))
    final = found.table.loc["left", "final"]
    assert final["sd"] == approx(500 * np.exp(-3)) and final["calibrated"] == approx(83, abs=8)
    assert len(found.plot().axes[0].lines) == 4


def test_a_mean_field_finds_its_agents_by_label():
    found = compare(habm.to_sd(Sample), Sample, replications=4, seed=1, workers=1)
    assert list(found.tests.index) == ["whole", "split", "atoms"]
    assert (found.tests["distance"] < 0.1).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Pair them"),
        ({"record": "left"}, "Sample has no number 'left'"),
        ({"stop": 1}, "stop="),
    ],
)
def test_mistakes_are_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        compare(Decay, Sample, **options)


@pytest.mark.slow
def test_the_tumour_dies_out_as_agents_and_not_in_sd():
    example = runpy.run_path(str(EXAMPLES / "tumour_effector.py"))
    row = example["table"](example["study"](10)).loc["no treatment"]
    assert row["SD: final"] == approx(500, rel=1e-3) and row["agents: no tumour"] > 0.5


@pytest.mark.slow
def test_clustered_links_flatten_the_epidemic(tmp_path):
    example = runpy.run_path(str(EXAMPLES / "seir_networks.py"))
    comparisons = example["study"](10)
    peaks = example["table"](comparisons)["peak"]
    assert peaks["ring lattice", "equal"] < 0.7 * peaks["full", "equal"] and len(peaks) == 11
    example["plot"](comparisons, tmp_path / "plot.png")


SEIR = f"{EXAMPLES / 'seir_networks.py'}:SEIR"


@pytest.mark.parametrize(
    ("options", "direct"),
    [
        (["agents", "--keep", "removed"], lambda model: to_agents(model, keep="removed")),
        (
            ["agents", "--vary", "contacts=uniform(1, 7)", "--links", "ring(degree=4)"],
            lambda model: to_agents(model, vary={"contacts": uniform(1, 7)}, links=ring(4)),
        ),
        (["agents", "--space", "speed=0"], lambda model: to_agents(model, space={"speed": 0})),
        (["switching", "--low", "5", "--high", "20"], lambda m: habm.switching(m, low=5, high=20)),
    ],
)  # fmt: skip
def test_convert_writes_the_model_that_the_function_gives(options, direct, habm_command):
    outcome = habm_command("convert", SEIR, "--out", "x.py", "--to", *options)
    assert (outcome.status, outcome.err) == (0, "") and "1. Populations" in outcome.out
    written, made = (
        habm.simulate(m, 20, seed=1) for m in (habm.load("x.py"), direct(habm.load(SEIR)))
    )
    assert written["exposed"].tolist() == made["exposed"].tolist()
    assert "1. Populations" in Path("x.py").read_text()


def test_convert_goes_there_and_back(habm_command):
    habm_command("convert", SEIR, "--to", "agents", "--out", "agents.py")
    assert habm_command("convert", "agents.py", "--to", "sd", "--out", "back.py").status == 0
    back, original = (habm.simulate(habm.load(path)) for path in ("back.py", SEIR))
    assert back["infected"] == approx(original["infected"], abs=1e-5)
    assert (
        "own file" in habm_command("convert", "agents.py", "--to", "sd", "--out", "agents.py").err
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["people"], "--to takes one of"),
        (["sd", "--keep", "removed"], "--keep does not go with --to sd"),
        (["agents", "--links", "print('hello')"], "--links cannot read"),
        (["agents", "--links", "ring(3)"], "even number"),
        (["agents", "--vary", "contacts"], "--vary takes name=draw"),
        (["agents", "--vary", "contacts=many"], "--vary cannot read"),
        (["agents", "--space", "fast"], "--space cannot read 'fast'"),
    ],
)
def test_convert_refuses_and_writes_nothing(options, words, habm_command):
    outcome = habm_command("convert", SEIR, "--out", "x.py", "--to", *options)
    assert outcome.status and words in outcome.err and not Path("x.py").exists()


def test_both_models_are_sampled_on_a_grid_that_has_no_short_decimal():
    class Sixths(Entity, until=10, dt=1 / 6):
        x = Stock(50)
        loss = Flow(0.1 * x, source=x)

    curves = compare(Sixths, to_agents(Sixths), replications=3, seed=1).trajectories.loc["x"]
    assert list(curves.index) == list(habm.simulate(Sixths).time)
