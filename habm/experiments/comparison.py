"""`compare`: an SD model beside many runs of its agents."""

from __future__ import annotations

import html
import math
import os
import textwrap
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import frozen

from habm.experiments import calibration, intervals
from habm.experiments.calibration import Fit
from habm.experiments.results import Results
from habm.experiments.running import Progress, check_options, experiment
from habm.experiments.spaces import Ranges
from habm.formalism.entity import Model, specify
from habm.formalism.errors import suggestion
from habm.lowering.observables import Observables
from habm.simulation.errors import SimulationError
from habm.simulation.history import Array
from habm.simulation.run import Run, saving
from habm.simulation.simulation import Simulation, simulate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

CAUTION = (
    "The rank-sum test takes each time as an independent sample. They are serially correlated, so "
    "p depends on dt= and is no probability: 'independent' is how many samples they are worth. It "
    "also ignores their order, and so cannot see a shift in time. Trust the effect size, the "
    "distance and the intervals."
)
_MINOR = 0.1  # of the SD peak; a run that stays below it has not taken off
_MOST_FITTED = 50  # times
_TIMED_RUNS, _TIMING_SECONDS = 10, 1


@frozen(repr=False)
class Comparison:
    """What `compare` returns.

    ``table`` has the peak, time of peak, final value and share that died out, of each quantity.
    ``tests`` has the rank-sum test of the SD trajectory against the agents' mean.
    ``trajectories`` has both by quantity and time, with the agents' band.
    ``seconds`` is the time that one run of each model takes.
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    trajectories: pd.DataFrame
    died_out: float  # the share of runs in which any quantity did
    seconds: dict[str, float]
    fit: Fit | None
    results: Results  # the agents' runs
    _band: float

    def plot(self, *, path: str | os.PathLike[str] | None = None) -> Figure:
        """A panel for each quantity: the SD model, and the agents' mean and band."""
        from habm.experiments import plots

        return saving(lambda: plots.of_comparison(self), path)

    def _parts(self) -> Iterator[str | pd.DataFrame]:
        results, seconds = self.results, self.seconds
        yield (
            f"SD against {results.replications:,} runs of {results.model_name}, seed "
            f"{results.seed}, with {100 * results.confidence:g}% intervals. {self.died_out:.0%} of "
            "the runs died out, and 'survivors' is the mean of the others."
        )
        yield self.table
        yield self.tests
        yield CAUTION
        yield f"One run takes {seconds['sd']:.2g} s as SD, and {seconds['agents']:.2g} s as agents."
        if self.fit:
            yield "Calibrated: " + ", ".join(f"{n} = {v:.4g}" for n, v in self.fit.values.items())
        if failures := results._failures():
            yield failures

    def __repr__(self) -> str:
        return "\n\n".join(
            textwrap.fill(part, 100)
            if isinstance(part, str)
            else part.to_string(float_format="{:.4g}".format)
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(part)}</p>" if isinstance(part, str) else part.to_html()
            for part in self._parts()
        )


def compare(
    sd_model: Model,
    agent_model: Model,
    until: float | None = None,
    *,
    record: str | Iterable[str] | Mapping[str, str] | None = None,
    replications: int = 100,
    seed: int | None = None,
    calibrate: Ranges | None = None,
    band: float = 0.9,
    confidence: float = 0.95,
    executor: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Run an SD model once and its agents many times, and say how they differ.

    Options:
        record: the quantities to compare, or ``{name in SD: name in agents}``. By default, each
            stock and output of the SD model that the agents have too.
        calibrate: ``{param: (low, high)}``, to fit the SD model to the agents' mean as well.
        band: the share of the runs that the band holds.

    The other options are as for `experiment`, or are those of `simulate`.
    """
    import pandas as pd

    check_options(options, compare)
    if options.get("stop") is not None:
        raise TypeError("compare() needs runs of one length, so it has no stop=. Give until=.")
    intervals.require_confidence(band, "band")
    names = _names(sd_model, agent_model, record)
    options["log"] = False
    simulation = Simulation(sd_model, until, seed=seed, record=[*names], **options)
    sd = simulation.run()
    if len(sd.time) < 3:
        raise ValueError("compare() needs a run of at least three samples. Give until= or dt=.")
    options |= {"start": sd.start, "dt": simulation._recorder.interval}
    results = experiment(
        agent_model, sd.end, replications=replications, seed=sd.seed, record=[*names.values()],
        measure={f"final {name}": other for name, other in names.items()}, executor=executor,
        workers=workers, confidence=confidence, progress=progress, **options,
    )  # fmt: skip
    if len(results.failures) == len(results):
        results.rerun(0)  # which raises what went wrong
    curves = {name: results._curve(other, 0, band) for name, other in names.items()}
    runs = {name: _runs(results, other, f"final {name}") for name, other in names.items()}
    models = {"sd": sd}
    fit = None
    if calibrate:
        every = math.ceil(len(sd.time) / _MOST_FITTED)
        means = pd.DataFrame({name: curve["mean"] for name, curve in curves.items()}, sd.time)
        fit = calibration.calibrate(
            sd_model, means[::every], vary=calibrate, seed=sd.seed, executor=executor,
            workers=workers, **options,
        )  # fmt: skip
        models["calibrated"] = simulate(fit.model, sd.end, seed=sd.seed, record=[*names], **options)

    times = np.append(sd.time, sd.end)
    dead = {name: _died_out(_whole(sd, name), runs[name]) for name in names}
    is_dead = np.any([*dead.values()], axis=0)
    rows, frames = {}, {}
    for name, curve in curves.items():
        own = {key: _features(times, _whole(run, name)[None]) for key, run in models.items()}
        for feature, values in (_features(times, runs[name]) | {"died out": dead[name]}).items():
            estimate = intervals.mean(values.astype(float), confidence, values.dtype == bool)
            row = {key: found.get(feature, [0])[0] for key, found in own.items()}
            rows[name, feature] = row | {
                "agents": estimate.value, "low": estimate.low, "high": estimate.high,
                "survivors": math.nan if is_dead.all() else values[~is_dead].mean(),
            }  # fmt: skip
        columns = {key: run[name] for key, run in models.items()} | curve
        frames[name] = pd.DataFrame(columns).set_index("time").drop(columns="runs")
    tests = {name: _rank_sum(sd[name], curve["mean"]) for name, curve in curves.items()}
    seconds = {
        key: _seconds(model, sd.end, options | {"record": [*recorded]})
        for key, model, recorded in (
            ("sd", sd_model, names),
            ("agents", agent_model, names.values()),
        )
    }
    return Comparison(
        pd.DataFrame.from_dict(rows, orient="index"), pd.DataFrame.from_dict(tests, orient="index"),
        pd.concat(frames, names=["quantity"]), float(is_dead.mean()), seconds, fit, results, band,
    )  # fmt: skip


def _observables(model: Model) -> Observables:
    return Simulation(model, seed=0)._host.observables


def _names(sd_model: Model, agent_model: Model, given: Any) -> dict[str, str]:
    """The name that each quantity has in a run of either model."""
    sd, agents = _observables(sd_model), _observables(agent_model)

    def find(observables: Observables, *names: str | None) -> str | None:
        found = (observables.get(name) for name in names if name)
        return next((o.name for o in found if o and o.is_number and not o.is_per_member), None)

    def require(observables: Observables, model: Model, name: str, *others: str | None) -> str:
        if found := find(observables, name, *others):
            return found
        advice = suggestion(str(name), observables.by_name)
        raise ValueError(f"{specify(model).name} has no number '{name}' to compare. {advice}")

    if given is None:
        levels = [
            o for o in sd.by_name.values() if o.nature in ("stock", "output") and not o.is_detail
        ]
        names = {o.name: other for o in levels if (other := find(agents, o.name, o.label))}
        if not names:
            raise ValueError(
                "No stock of the SD model has a quantity of its name among the agents. Pair them, "
                "as in record={'infected': 'people.ill'}."
            )
        return names
    names = {}
    for name in [given] if isinstance(given, str) else given:
        own = sd.by_name[require(sd, sd_model, name)]
        others = (given[name],) if isinstance(given, Mapping) else (name, own.name, own.label)
        names[own.name] = require(agents, agent_model, *others)
    return names


def _whole(run: Run, name: str) -> Array:
    """The end of a run need not be on its grid."""
    return np.append(run[name], run.final[name]).astype(float)


def _runs(results: Results, name: str, final: str) -> Array:
    """Likewise, with a row for each replication that did not fail."""
    ends = results.values(final)[0]
    curves = sorted(results._table.trajectories(name, 0), key=lambda pair: pair[0])
    return np.array([np.append(curve, ends[replication]) for replication, curve in curves])


def _features(times: Array, runs: Array) -> dict[str, Array]:
    return {
        "peak": runs.max(axis=1),
        "time of peak": times[runs.argmax(axis=1)],
        "final": runs[:, -1],
    }


def _died_out(sd: Array, runs: Array) -> Any:
    """Gone for good, though in SD there is still one, or it has had a far higher peak."""
    returns = (np.diff((runs > 0).astype(int), prepend=0) > 0).sum(axis=1) - 1
    is_gone = (runs[:, -1] == 0) & (returns < 1)
    return is_gone & ((sd[-1] >= 1) | (runs.max(axis=1) < _MINOR * sd.max()))


def _rank_sum(sd: Array, agents: Array) -> dict[str, float]:
    from scipy.stats import mannwhitneyu

    n, test = len(sd), mannwhitneyu(agents, sd, method="asymptotic")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a constant: NaN
        lagged = np.corrcoef(agents[1:], agents[:-1])[0, 1]
        distance = np.sqrt(np.mean((agents - sd) ** 2) / np.mean(sd**2))
    return {
        "p": test.pvalue,
        "effect size": 2 * test.statistic / n**2 - 1,  # rank-biserial; above 0 if agents are higher
        "distance": distance,
        "autocorrelation": lagged,
        "independent": np.clip(n * (1 - lagged) / max(1 + lagged, 1e-9), 1, n),
    }


def _seconds(model: Model, until: float, options: dict[str, Any]) -> float:
    """The mean of a few runs, since one may die out."""
    began, runs = time.perf_counter(), 0
    while runs < _TIMED_RUNS and time.perf_counter() - began < _TIMING_SECONDS:
        runs += 1
        with suppress(SimulationError):
            simulate(model, until, seed=runs, **options)
    return (time.perf_counter() - began) / runs
