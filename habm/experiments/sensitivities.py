"""`sensitivity`: which params a measure depends on. SALib samples and makes the indices."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import frozen

from habm import extras
from habm.experiments.designs import require_count, require_room
from habm.experiments.measures import Measures
from habm.experiments.results import Results
from habm.experiments.running import check_options, experiment
from habm.experiments.spaces import Ranges, read_axes, require_bounds
from habm.formalism.entity import Model
from habm.formalism.errors import suggestion, warn
from habm.simulation.history import Array
from habm.simulation.run import saving

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SAMPLES = {"sobol": 1024, "morris": 50}
_COLUMNS = {
    "sobol": ["S1", "S1_conf", "ST", "ST_conf"],
    "morris": ["mu", "mu_star", "mu_star_conf", "sigma"],
}
_DESIGN_SEED = 1  # the sample is the same each time, so that a store can be resumed


@frozen(repr=False)
class Sensitivity:
    """What `sensitivity` returns. ``results`` has the runs behind it."""

    indices: str  # "sobol" or "morris"
    results: Results
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The indices by measure and param, under SALib's names. A ``_conf`` is a half-width."""
        return self._table.copy()

    def plot(self, *, path: str | os.PathLike[str] | None = None) -> Figure:
        """Bars with their intervals, in a panel for each measure."""
        from habm.experiments import plots

        return saving(lambda: plots.of_indices(self._table, self.results.model_name), path)

    def __repr__(self) -> str:
        table = self._table.to_string(float_format="{:.3g}".format)
        title = f"{self.indices.title()} indices of {self.results._headline()}"
        return f"{title}\n{table}\n{self.results._failures()}".rstrip()


def sensitivity(
    model: Model,
    until: float | None = None,
    *,
    vary: Ranges,
    measure: Measures,
    indices: str = "sobol",
    samples: int | None = None,
    integers: Iterable[str] = (),
    **options: Any,
) -> Sensitivity:
    """How much each param matters to the mean of each measure, over the params' ranges.

    Options:
        vary: as for `optimize`.
        indices: "sobol", which for d params takes ``samples × (d + 2)`` scenarios, or "morris",
            which takes ``samples × (d + 1)``.

    The other options are those of `experiment`.
    """
    check_options(options, sensitivity, experiment)
    if indices not in _SAMPLES:
        raise ValueError(f"There are no indices {indices!r}. {suggestion(str(indices), _SAMPLES)}")
    if (method := options.get("method")) in list(_SAMPLES):
        raise ValueError(f"method= chooses the solver. Write indices={method!r}.")
    extras.require("SALib", "sensitivity()")
    import pandas as pd

    axes = require_bounds(read_axes(model, vary, integers))
    samples = require_count("samples", _SAMPLES[indices] if samples is None else samples)
    if samples < 2 or (indices == "sobol" and samples & (samples - 1)):
        wanted = "a power of 2, such as 1024" if indices == "sobol" else "2 or more"
        raise ValueError(f"For indices='{indices}', samples must be {wanted}, not {samples}.")
    require_room(samples * (len(axes) + 2), 1, len(axes))
    names = [axis.name for axis in axes]
    problem = {"num_vars": len(axes), "names": names, "bounds": [[0, 1]] * len(axes)}
    points = _draw(indices, problem, samples)
    scenarios = [
        {axis.name: axis.value(axis.at_share(x)) for axis, x in zip(axes, point, strict=True)}
        for point in points.tolist()
    ]
    results = experiment(model, until, vary=scenarios, measure=measure, **options)
    frames = {}
    for name in results.measures:
        for label, values, _ in results._numbers(name):
            found = _analyse(indices, problem, points, label, values, results.confidence)
            frames[label] = pd.DataFrame(found, index=names, columns=_COLUMNS[indices], dtype=float)
    return Sensitivity(indices, results, pd.concat(frames, names=["measure", "param"]))


def _draw(indices: str, problem: dict[str, Any], samples: int) -> Array:
    from SALib.sample import morris, sobol

    if indices == "morris":
        return np.asarray(morris.sample(problem, samples, seed=_DESIGN_SEED))
    return np.asarray(sobol.sample(problem, samples, calc_second_order=False, seed=_DESIGN_SEED))


def _analyse(
    indices: str, problem: dict[str, Any], points: Array, name: str, values: Array, level: float
) -> dict[str, Any]:
    from SALib.analyze import morris, sobol

    if lacking := int((~np.isfinite(values)).sum()):
        warn(
            f"'{name}' has no finite value in {lacking:,} runs. Indices need every run, so its "
            "own are NaN. Narrow the ranges, or see .results.failures."
        )
        return {}
    means = values.mean(axis=1)
    if np.ptp(means) == 0:
        return dict.fromkeys(_COLUMNS[indices], 0.0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if indices == "morris":
            found = morris.analyze(problem, points, means, conf_level=level, seed=_DESIGN_SEED)
        else:
            found = sobol.analyze(
                problem, means, calc_second_order=False, conf_level=level, seed=_DESIGN_SEED
            )
    return {column: np.asarray(found[column]) for column in _COLUMNS[indices]}
