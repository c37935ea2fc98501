"""The results of an experiment, and the estimates that can be made from them."""

from __future__ import annotations

import html
import os
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from habm.experiments import intervals, trajectories
from habm.experiments.designs import Design, as_column
from habm.experiments.intervals import Estimate, require_confidence
from habm.experiments.jobs import Job, seed_of
from habm.experiments.tables import Table
from habm.formalism.entity import Model, specify, specify_term
from habm.formalism.errors import suggestion
from habm.simulation.errors import UnknownResult
from habm.simulation.history import Array
from habm.simulation.run import Run, saving
from habm.simulation.simulation import Simulation

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from habm.experiments.patterns import Expectation, Validation

_MOST_SHOWN = 60  # rows of the summary, when results are printed


class Results:
    """What `experiment` returns.

    A table of estimates is indexed by scenario. Beside the estimate it has ``low`` and ``high``,
    the ends of its interval; ``runs``, which it rests on; and ``missing``, which failed or gave
    NaN. A scenario is named by its label, or by values, as in ``{"servers": 2}``.
    """

    def __init__(self, job: Job, design: Design, table: Table, confidence: float) -> None:
        self._job, self._design, self._table = job, design, table
        self.model_name = specify(job.model).kind.name
        self.seed = job.seed
        self.confidence = confidence
        self.measures = list(job.measures)

    @property
    def replications(self) -> int:
        return self._table.replications

    def __len__(self) -> int:
        return self._table.is_done.size

    def __reduce__(self) -> tuple[Any, ...]:
        from habm.experiments.packing import pack

        return _unpickled, (pack(vars(self)),)

    def to_frame(self, details: bool | None = None) -> pd.DataFrame:
        """A row for each run: the varied params, ``replication`` and the measures.

        The details are its ``seed`` and ``error``. By default they are there if any run failed.
        """
        return self._frame(self.measures, bool(self._table.errors) if details is None else details)

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of the runs that failed, less the measures. Their index is for `rerun`."""
        rows = sorted(s * self.replications + k for s, k in self._table.errors)
        return self._frame([], details=True).iloc[rows]

    def _frame(self, measures: Sequence[str], details: bool) -> pd.DataFrame:
        import pandas as pd

        n, scenarios = self.replications, len(self._design)
        columns = {name: np.repeat(column, n) for name, column in self._design.columns().items()}
        columns["replication"] = np.tile(np.arange(n), scenarios)
        for name in measures:
            columns[name] = as_column(self._table.measure(name).ravel().tolist())
        if details:
            errors = np.empty((scenarios, n), dtype=object)
            for place, error in self._table.errors.items():
                errors[place] = error
            seeds = np.tile([seed_of(self.seed, k) for k in range(n)], scenarios)
            for name, column in ("seed", seeds), ("error", errors.ravel()):
                while name in columns:
                    name = f"run_{name}"
                columns[name] = column
        return pd.DataFrame(columns)

    def model(self, row: int) -> Model:
        """The configured copy that a row of the table ran."""
        return self._job.configured(self._design.values(self._place(row)[0]))

    def rerun(self, row: int, **options: Any) -> Run:
        """Make a row's run again, warm-up included, with its event log. A failure is raised.

        The options are those of `simulate`, such as ``record=``.
        """
        job, model = self._job, self.model(row)
        if options.get("stop") is not None:
            options["stop"] = specify_term(model, options["stop"], "stop=")
        seed = seed_of(self.seed, self._place(row)[1])
        record = ["*", *(job.options.get("record") or ())]
        settings: Any = job.options | {"seed": seed, "log": True, "record": record} | options
        return Simulation(specify(model), settings.pop("until", job.until), **settings).run()

    def _place(self, row: int) -> tuple[int, int]:
        if not isinstance(row, int | np.integer):
            raise TypeError(f"Give the number of a row of to_frame(), not {repr(row)[:60]}.")
        if not -len(self) <= row < len(self):
            raise IndexError(f"There is no row {row}. The table has {len(self):,}.")
        return divmod(int(row) % len(self), self.replications)

    def values(self, measure: str) -> Array:
        """Numbers by scenario and replication, and for an array by item. NaN is missing."""
        return self._values(measure)[0]

    def _values(self, measure: str) -> tuple[Array, bool]:
        """Also whether all are truth values."""
        if measure not in self.measures:
            advice = suggestion(str(measure), self.measures)
            raise UnknownResult(f"The experiment has no measure {measure!r}. {advice}")
        cells = self._table.measure(measure)
        if self._table.holds_numbers(measure):
            return cells.astype(float), set(map(type, cells.flat)) - {type(None)} == {bool}
        found = {place: np.asarray(v) for place, v in np.ndenumerate(cells) if v is not None}
        kinds, ranks = {v.dtype.kind for v in found.values()}, {v.ndim for v in found.values()}
        if kinds - set("bif") or len(ranks) > 1:
            raise TypeError(
                f"The measure '{measure}' has strings, or both numbers and arrays, so it has no "
                "mean. Read it in to_frame()."
            )
        shape = np.max([value.shape for value in found.values()], axis=0)
        values = np.full((*cells.shape, *shape), np.nan)
        for place, value in found.items():
            values[(*place, *map(slice, value.shape))] = value
        return values, kinds == {"b"}

    def _numbers(self, measure: str) -> Iterator[tuple[str, Array, bool]]:
        """The measure, or each item of it."""
        values, is_share = self._values(measure)
        for item in np.ndindex(values.shape[2:]):
            yield f"{measure}{list(item) or ''}", values[(..., *item)], is_share

    def _estimates(
        self,
        measures: str | Sequence[str] | None,
        title: str,
        estimate: Callable[[Array, int, bool], Estimate],
        scenarios: Sequence[int] | None = None,
    ) -> pd.DataFrame:
        """For several measures, or an array, the index also has the level "measure"."""
        import pandas as pd

        if measures is None:
            measures = [name for name in self.measures if self._table.holds_numbers(name)]
        names = [measures] if isinstance(measures, str) else measures
        items = [item for name in names for item in self._numbers(name)]
        chosen = range(len(self._design)) if scenarios is None else scenarios
        rows = [estimate(values, s, is_share) for s in chosen for _, values, is_share in items]
        index = self._design.index().take(np.repeat(np.array(chosen, dtype=int), len(items)))
        frame = pd.DataFrame(rows, index, [title, "low", "high", "runs"])
        frame["missing"] = self.replications - frame["runs"]
        labels = [label for label, _, _ in items]
        if isinstance(measures, str) and labels == [measures]:
            return frame
        level = pd.Index(labels * len(chosen), name="measure")
        return frame.set_index(level, append=bool(self._design.levels) or len(self._design) > 1)

    def _level(self, confidence: float | None) -> float:
        return self.confidence if confidence is None else require_confidence(confidence)

    def summary(self, confidence: float | None = None) -> pd.DataFrame:
        """The mean of each measure that is a number, in each scenario."""
        return self.mean(None, confidence)

    def mean(
        self, measure: str | Sequence[str] | None = None, confidence: float | None = None
    ) -> pd.DataFrame:
        """In each scenario. That of truth values is a share, and has an interval for one."""
        level = self._level(confidence)
        return self._estimates(
            measure, "mean", lambda values, s, is_share: intervals.mean(values[s], level, is_share)
        )

    def quantile(
        self, measure: str | Sequence[str], share: float, confidence: float | None = None
    ) -> pd.DataFrame:
        """The value that this share of each scenario's runs stay below."""
        level, share = self._level(confidence), require_confidence(share, "share")
        return self._estimates(
            measure, "quantile", lambda values, s, _: intervals.quantile(values[s], share, level)
        )

    def difference(
        self, measure: str | Sequence[str], baseline: Any = None, confidence: float | None = None
    ) -> pd.DataFrame:
        """Each scenario's mean less that of its baseline, with runs paired by replication.

        The baseline is the first scenario by default. If it is given by only some of the params,
        each scenario has the one that agrees with it in the others.
        """
        return self._compare(measure, "difference", baseline, confidence)

    def ratio(
        self, measure: str | Sequence[str], baseline: Any = None, confidence: float | None = None
    ) -> pd.DataFrame:
        """Like `difference`, for the ratio of means. For truth values it is the relative risk."""
        return self._compare(measure, "ratio", baseline, confidence)

    def _compare(
        self, measure: str | Sequence[str], how: str, baseline: Any, confidence: float | None
    ) -> pd.DataFrame:
        level, partners = self._level(confidence), self._partners(baseline)

        def estimate(values: Array, scenario: int, is_share: bool) -> Estimate:
            compare = intervals.ratio if how == "ratio" else intervals.difference
            return compare(values[scenario], values[partners[scenario]], level, is_share)

        return self._estimates(measure, how, estimate, sorted(partners))

    def _partners(self, baseline: Any) -> dict[int, int]:
        """The baseline of each scenario that is not one itself."""
        design = self._design
        if len(design) == 1:
            raise ValueError("There is only one scenario, so nothing to compare it with.")
        bases = {0} if baseline is None else set(design.select(baseline))
        if len(bases) > 1 and not isinstance(baseline, Mapping):
            raise ValueError(f"{len(bases)} scenarios are {baseline!r}. Give each value once.")
        partners: dict[int, int] = {}
        for group in [list(range(len(design)))] if len(bases) == 1 else design.groups(baseline):
            if len(found := bases.intersection(group)) != 1:
                raise ValueError(
                    f"{len(found)} scenarios could be the baseline of {design.describe(group[0])}. "
                    "Give more of the baseline's values."
                )
            partners |= dict.fromkeys(set(group) - found, min(found))
        return partners

    def trajectory(self, name: str, band: float = 0.9, where: Any = None) -> pd.DataFrame:
        """A quantity that ``record=`` named, by scenario and time, over the replications.

        It has the ``mean`` with ``low`` and ``high``; the ``median``; and the ``bottom`` and
        ``top`` of the band that holds this share of the runs.
        """
        import pandas as pd

        scenarios = self._design.select(where)
        frames = [pd.DataFrame(self._curve(name, scenario, band)) for scenario in scenarios]
        index = self._design.index().take(np.repeat(scenarios, [len(frame) for frame in frames]))
        frame = pd.concat(frames).set_axis(index)
        return frame.set_index("time", append=bool(self._design.levels) or len(self._design) > 1)

    def _curve(self, name: str, scenario: int, band: float) -> dict[str, NDArray[Any]]:
        job = self._job
        if name not in job.trajectories:
            advice = suggestion(str(name), job.trajectories) if job.trajectories else ""
            raise UnknownResult(
                f"No trajectory of {name!r} was kept. Give the experiment record=[{name!r}], for "
                f"a number outside populations. {advice}"
            )
        band = require_confidence(band, "band")
        columns = trajectories.statistics(self._table, name, scenario, band, self.confidence)
        return {"time": job.start + job.options["dt"] * np.arange(len(columns["mean"]))} | columns

    def suggest_warm_up(self, name: str) -> float:
        """How long a recorded quantity's mean takes to settle, in the slowest scenario."""
        samples = []
        for scenario in range(len(self._design)):
            sample = trajectories.settling_sample(self._curve(name, scenario, 0.5)["mean"])
            if sample is None:
                raise ValueError(
                    f"'{name}' has not settled by half-way for {self._design.describe(scenario)}. "
                    "Run for longer. It may have no steady state."
                )
            samples.append(sample)
        return float(max(samples) * self._job.options["dt"])

    def plot(
        self,
        *names: str,
        band: float = 0.9,
        where: Any = None,
        path: str | os.PathLike[str] | None = None,
    ) -> Figure:
        """A panel for each name: a trajectory's mean and band, or a measure's means.

        By default it shows the trajectories, or else the measures. Given a path, it also saves.
        """
        from habm.experiments import plots

        return saving(lambda: plots.of_results(self, names, band, where), path)

    def check(self, patterns: Mapping[str, Expectation]) -> Validation:
        """Whether each named expectation is met, with the evidence."""
        from habm.experiments.patterns import validate

        return validate(self, patterns)

    def _headline(self) -> str:
        scenarios, n = len(self._design), self.replications
        return (
            f"{self.model_name}: {scenarios:,} scenario{'s' * (scenarios > 1)} × {n:,} "
            f"replication{'s' * (n > 1)}, seed {self.seed}"
        )

    def _failures(self) -> str:
        if not self._table.errors:
            return ""
        (scenario, k), error = min(self._table.errors.items())
        return (
            f"{len(self._table.errors):,} of {len(self):,} runs failed, and are missing from the "
            f"estimates. The first is row {scenario * self.replications + k} "
            f"({self._design.describe(scenario)}, seed {seed_of(self.seed, k)}): {error}"
        )

    def _shown(self) -> tuple[str, pd.DataFrame]:
        """Only as much is estimated as is shown."""
        count = max(1, _MOST_SHOWN // max(len(self.measures), 1))
        scenarios = range(min(count, len(self._design)))
        frame = self._estimates(
            None,
            "mean",
            lambda v, s, share: intervals.mean(v[s], self.confidence, share),
            scenarios,
        )
        rest = f", for the first {count} scenarios" if count < len(self._design) else ""
        title = f"{self._headline()}. Means with {100 * self.confidence:g}% intervals{rest}:"
        if not len(frame) and self.measures:
            title = (
                f"{self._headline()}. No measure is one number a run. See .to_frame(), or for one "
                f"with a value for each member .mean({self.measures[0]!r})."
            )
        return title, frame

    def __str__(self) -> str:
        title, frame = self._shown()
        table = frame.to_string(float_format="{:.5g}".format) if len(frame) else ""
        return "\n".join(filter(None, [title, table, self._failures()])).rstrip()

    def __repr__(self) -> str:
        return f"<results of {self._headline()}; {len(self._table.errors):,} failed>"

    def _repr_html_(self) -> str:
        title, frame = self._shown()
        return f"<p>{html.escape(title)}</p>{frame.to_html()}<p>{html.escape(self._failures())}</p>"


def _unpickled(packed: bytes) -> Results:
    results = Results.__new__(Results)
    vars(results).update(pickle.loads(packed))
    return results
