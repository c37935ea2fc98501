"""`calibrate`: the params with which a model comes nearest to observed series."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import frozen

from habm.experiments.crews import Crew
from habm.experiments.designs import show
from habm.experiments.jobs import make_job
from habm.experiments.measures import Measure
from habm.experiments.observed import read_observed
from habm.experiments.results import Results
from habm.experiments.running import Progress, check_options
from habm.experiments.searching import (
    MAX_POINTS,
    OutOfBudget,
    Point,
    Search,
    design_of,
    own_position,
    spread,
)
from habm.experiments.spaces import Ranges, read_axes, require_bounds
from habm.formalism.entity import Model, specify
from habm.formalism.errors import suggestion, warn
from habm.simulation.history import Array
from habm.simulation.options import read_options
from habm.simulation.run import saving

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SCAN_PER_AXIS = 32
_STARTS = 4
_STEP = 1e-5  # relative, for derivatives: near the root of the solver's tolerance
_FAR = 1e50  # the residual of a point that failed; its square is still finite


@frozen(repr=False)
class Fit:
    """What `calibrate` returns."""

    values: dict[str, Any]
    model: Model
    loss: float  # the mean square of the scaled residuals
    standard_errors: dict[str, float]  # of continuous params, if the model is not random
    converged: bool
    observed: pd.DataFrame
    fitted: pd.DataFrame  # the model's means at the same times
    history: pd.DataFrame  # each point that was tried, with its loss

    def plot(self, *, path: str | os.PathLike[str] | None = None) -> Figure:
        """The observations and the fitted model, in a panel for each series."""
        from habm.experiments import plots

        return saving(lambda: plots.of_fit(self.observed, self.fitted, self.model), path)

    def __repr__(self) -> str:
        errors = {name: f" (standard error {e:.2g})" for name, e in self.standard_errors.items()}
        lines = [f"  {n} = {show(value)}{errors.get(n, '')}" for n, value in self.values.items()]
        return "\n".join([f"Best of {len(self.history):,} points, loss {self.loss:.4g}:", *lines])


def calibrate(
    model: Model,
    observed: Any,
    *,
    vary: Ranges,
    measure: Mapping[str, Measure] | None = None,
    sigma: Mapping[str, Any] | None = None,
    integers: Iterable[str] = (),
    replications: int | None = None,
    max_points: int = MAX_POINTS,
    seed: int | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Fit:
    """Fit params by least squares, so that the model's mean follows observed series.

    Options:
        observed: a DataFrame indexed by time or with a column "time"; or for each name a Series,
            ``{time: value}`` or ``(times, values)``. NaN is an observation that is missing.
        vary: as for `optimize`.
        measure: for a series that is no name in the model, a function of the run up to that time.
        sigma: a series' standard error, as one number or one for each time. By default, its spread.

    The other options are as for `optimize`, or are those of `simulate`.
    """
    if "until" in options:
        raise TypeError("calibrate() runs until the last observation. Leave out until=.")
    check_options(options, calibrate)
    data, scales = read_observed(observed, sigma or {})
    names: list[str] = list(data.columns)
    times, target = data.index.to_numpy(), data.to_numpy()
    is_seen = ~np.isnan(target)
    start = read_options({"start": options.get("start")}, specify(model).kind).start
    if times[0] < start:
        raise ValueError(
            f"The observations, from {times[0]:g} to {times[-1]:g}, reach outside the run. Give "
            "start= to begin earlier."
        )
    for name in sorted((measure or {}).keys() - set(names)):
        raise ValueError(f"measure= has '{name}', which is not observed. {suggestion(name, names)}")
    axes = read_axes(model, vary, integers)
    labels = {name: f"observed {name}" for name in names}  # an initial value may be varied too
    measures = {label: (measure or {}).get(name, name) for name, label in labels.items()}
    first = design_of(model, axes, spread(axes, 1, 0))
    job = make_job(model, times[-1], seed, measures, first, 0, options)
    job.times = times.tolist()

    def means(results: Results) -> Array:
        """By scenario, time and series."""
        shape = len(results._design), len(times)
        each = [results.values(label).mean(axis=1) for label in labels.values()]
        return np.stack([np.broadcast_to(v.reshape(shape[0], -1), shape) for v in each], axis=-1)

    def residuals(results: Results) -> Array:
        return np.asarray(((means(results) - target) / scales)[:, is_seen])

    with Crew(job, executor, workers) as crew:
        search = Search(crew, axes, residuals, replications, max_points, progress)
        converged, errors = False, {}
        with suppress(OutOfBudget):
            converged = _descend(search)
            if not search.is_random:
                errors = _standard_errors(search, search.ranked(_loss)[0])
        best = search.ranked(_loss)[0]
        fitted = data.copy()
        fitted[:] = means(search.run([best], search.replications))[0]

    if not converged:
        warn(f"The fit had not converged at max_points={max_points:,}. The best is given.")
    search.warn_of_failures()
    history = search.history({"loss": _loss(np.array(list(search.scores.values())))})
    values, loss = search.values(best), float(_loss(search.scores[best]))
    return Fit(values, model(**values), loss, errors, converged, data, fitted, history)


def _loss(residuals: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray((residuals**2).mean(axis=-1))


def _descend(search: Search) -> bool:
    """Slopes lead the way where they exist. Chance and whole numbers need a search without."""
    axes = search.axes
    if search.is_random or any(axis.choices is not None for axis in axes):
        require_bounds(axes)
        converged, starts = search.explore(_loss), 1
    else:
        scan = spread(axes, _SCAN_PER_AXIS * len(axes), search.job.seed)
        search([tuple(map(own_position, axes)), *scan])
        converged, starts = False, _STARTS
    if search.is_random or not _free(search):
        return converged
    for start in search.ranked(_loss)[:starts]:
        converged = _least_squares(search, start) or converged
    best = search.ranked(_loss)[0]
    is_flat = not _slopes(search, best).any(axis=0).all()  # as where a series moves in steps
    if is_flat and starts > 1 and all(axis.is_bounded for axis in axes):
        return search.explore(_loss)
    return converged


def _free(search: Search) -> list[int]:
    return [k for k, axis in enumerate(search.axes) if axis.choices is None]


def _least_squares(search: Search, start: Point) -> bool:
    from scipy.optimize import least_squares

    free = _free(search)

    def point(x: Array) -> Point:
        whole = np.array(start)
        whole[free] = x
        return search.snap(whole)

    def residuals(x: Array) -> Any:
        return np.clip(np.nan_to_num(search([point(x)])[0], nan=_FAR), -_FAR, _FAR)

    def slopes(x: Array) -> Array:
        return _slopes(search, point(x))

    found = least_squares(
        residuals, np.array(start)[free], slopes,
        bounds=([search.axes[k].low for k in free], [search.axes[k].high for k in free]),
        x_scale="jac", ftol=1e-10, xtol=1e-10, gtol=1e-12,
    )  # fmt: skip
    return bool(found.success)


def _slopes(search: Search, point: Point) -> Array:
    """Of each residual by each continuous param. The runs for them are made together."""
    points, steps = [np.array(point)], []
    for k in _free(search):
        axis = search.axes[k]
        span = axis.high - axis.low
        step = min(_STEP * (abs(point[k]) or min(span, 1)), span / 2)
        step = max(step, 1e-10 * span) if axis.is_bounded else step
        steps.append(step if point[k] + step <= axis.high else -step)
        points.append(points[0] + steps[-1] * (np.arange(len(point)) == k))
    scores = search(points)
    with np.errstate(invalid="ignore"):
        slopes: Array = (scores[1:] - scores[0]).T / steps
    return np.nan_to_num(slopes, posinf=0, neginf=0)


def _standard_errors(search: Search, best: Point) -> dict[str, float]:
    """From the slopes and the scatter of the residuals. What the data cannot tell is infinite."""
    free, residuals = _free(search), search.scores[best]
    names = [search.axes[k].name for k in free]
    if not free or len(residuals) <= len(free):
        return dict.fromkeys(names, math.inf)
    slopes = _slopes(search, best)
    sizes = np.linalg.norm(slopes, axis=0)
    sizes[sizes == 0] = 1
    _, strengths, directions = np.linalg.svd(slopes / sizes, full_matrices=False)
    is_weak = strengths < 10 * _STEP  # below the error of the slopes themselves
    variance = residuals @ residuals / (len(residuals) - len(free))
    errors = np.sqrt(variance * ((directions[~is_weak].T / strengths[~is_weak]) ** 2).sum(axis=1))
    errors[(np.abs(directions[is_weak]) > 0.01).any(axis=0)] = math.inf
    return dict(zip(names, (errors / sizes).tolist(), strict=True))
