"""`optimize`: the policy with the best mean, among those that keep to some bounds."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import frozen

from habm.experiments import intervals
from habm.experiments.crews import Crew
from habm.experiments.intervals import Estimate
from habm.experiments.jobs import make_job
from habm.experiments.measures import Measure, Measures, named
from habm.experiments.results import Results
from habm.experiments.running import Progress, check_options
from habm.experiments.searching import MAX_POINTS, OutOfBudget, Search, design_of, spread
from habm.experiments.spaces import Ranges, read_axes, require_bounds
from habm.formalism.entity import Model
from habm.formalism.errors import warn
from habm.simulation.history import Array

if TYPE_CHECKING:
    import pandas as pd

_FINALISTS = 5
_FINAL_FACTOR = 4  # the finalists get this many times the replications of other points


@frozen(repr=False)
class Optimum:
    """What `optimize` returns. Its estimates come from runs that had no part in choosing it."""

    values: dict[str, Any]
    model: Model
    objective: Estimate
    feasible: bool  # whether the search found any point within the bounds
    converged: bool
    results: Results
    history: pd.DataFrame  # each point that was tried, with its means

    def __repr__(self) -> str:
        design = self.results._design
        means = [
            f"  {name} = {intervals.mean(values[0], self.results.confidence, is_share)}"
            for measure in self.results.measures
            if not self.results._table.holds_text(measure)
            for name, values, is_share in self.results._numbers(measure)
        ]
        title = "Best" if self.feasible else "No point keeps to the bounds. Nearest"
        lines = [f"{title} of {len(self.history):,} points: {design.describe(0)}", *means]
        return "\n".join(filter(None, [*lines, self.results._failures()]))


def optimize(
    model: Model,
    until: float | None = None,
    *,
    vary: Ranges,
    minimize: Measure | None = None,
    maximize: Measure | None = None,
    subject_to: Mapping[str, tuple[float | None, float | None]] | None = None,
    measure: Measures | None = None,
    integers: Iterable[str] = (),
    replications: int | None = None,
    max_points: int = MAX_POINTS,
    seed: int | None = None,
    executor: Any = None,
    workers: int | None = None,
    warm_up: float = 0,
    confidence: float = 0.95,
    progress: Progress | None = None,
    **options: Any,
) -> Optimum:
    """Search the ranges of some params for the lowest or highest mean of a measure.

    Options:
        vary: names, each searched over its ``range=``; or for each name ``(low, high)``, a
            ``range`` of whole numbers, or a list of choices.
        minimize, maximize: a function of a run, or a name in ``measure=`` or in the model.
        subject_to: for such names, ``(low, high)`` within which the mean must lie.
        integers: the params that take only whole numbers.
        replications: at each point. By default 20, or 1 if the model is not random.
        max_points: the most points to try.
        progress: a function that is called with the number of points tried, and ``max_points``.

    The other options are as for `experiment`, or are those of `simulate`.
    """
    check_options(options, optimize)
    confidence = intervals.require_confidence(confidence)
    if (minimize is None) == (maximize is None):
        raise TypeError("Give either minimize= or maximize=.")
    goal, sign = (minimize, 1) if maximize is None else (maximize, -1)
    assert goal is not None
    bounds = {name: _read_bounds(name, pair) for name, pair in (subject_to or {}).items()}
    axes = require_bounds(read_axes(model, vary, integers))
    target = goal if isinstance(goal, str) else "objective"
    if target in [axis.name for axis in axes]:  # as in: the fewest servers that will do
        target = "objective"
    further = named(measure or {}, [axis.name for axis in axes])
    measures = {target: goal} | {name: name for name in bounds} | further
    if target != goal and measures[target] is not goal:
        raise ValueError("The name 'objective' is taken by the objective. Rename that measure.")
    names = [target, *bounds]
    lows, highs = np.array(list(bounds.values())).reshape(-1, 2).T
    ends = np.abs(np.nan_to_num([lows, highs], posinf=0, neginf=0)).max(axis=0)

    def score(results: Results) -> Array:
        for name in names:
            if not results._table.holds_numbers(name):
                raise TypeError(f"'{name}' must be one number a run. Take its mean or its total.")
        with np.errstate(invalid="ignore"):
            return np.transpose([results.values(name).mean(axis=1) for name in names])

    def breach(scores: Array) -> Array:
        """Each bound counts in proportion to its size."""
        beyond = np.maximum(np.maximum(lows - scores[..., 1:], scores[..., 1:] - highs), 0)
        return np.asarray((beyond / np.where(ends > 0, ends, 1)).sum(axis=-1))

    def rank(scores: Array) -> tuple[float, float]:
        is_sound = np.isfinite(scores).all()
        return (float(breach(scores)), sign * scores[0]) if is_sound else (math.inf, math.inf)

    first = design_of(model, axes, spread(axes, 1, 0))
    job = make_job(model, until, seed, measures, first, warm_up, options)
    with Crew(job, executor, workers) as crew:
        search = Search(crew, axes, score, replications, max_points, progress)
        converged = False
        with suppress(OutOfBudget):
            converged = search.explore(lambda s: sign * s[:, 0], breach if bounds else None)
        finalists, final_count = search.ranked(rank)[:_FINALISTS], search.replications
        scores = np.array([search.scores[point] for point in finalists])
        final_count *= _FINAL_FACTOR if search.is_random else 1
        # The best of many noisy means owes its place partly to luck, so the best few run again.
        # Along a continuous param they are all but the same point, and that would tell nothing.
        if search.is_random and all(axis.choices is not None for axis in axes):
            again = score(search.run(finalists, final_count, round=1))
            scores = (scores + _FINAL_FACTOR * again) / (1 + _FINAL_FACTOR)
        best = min(range(len(finalists)), key=lambda k: rank(scores[k]))
        results = search.run([finalists[best]], final_count, round=2, confidence=confidence)

    feasible = rank(scores[best])[0] == 0
    if not feasible:
        warn("No point that was tried keeps to subject_to=. The nearest is given.")
    elif not converged:
        warn(f"The search had not converged at max_points={max_points:,}. The best is given.")
    for name, (low, high) in bounds.items() if feasible else ():
        found = intervals.mean(results.values(name)[0], results.confidence)
        if found.high < low or found.low > high:
            warn(f"In fresh runs '{name}' is {found}, beyond its bound. Give more replications.")
    search.warn_of_failures()
    tried = np.array(list(search.scores.values()))
    values, is_share = results._values(target)
    return Optimum(
        search.values(finalists[best]),
        model(**search.values(finalists[best])),
        intervals.mean(values[0], results.confidence, is_share),
        feasible,
        converged,
        results,
        search.history(dict(zip(names, tried.T, strict=True))),
    )


def _read_bounds(name: str, pair: Any) -> tuple[float, float]:
    with suppress(TypeError, ValueError):
        low, high = pair
        low, high = (
            float(-math.inf if low is None else low),
            float(math.inf if high is None else high),
        )
        if low <= high:
            return low, high
    raise ValueError(f"subject_to= needs (low, high) for '{name}', not {pair!r}. None is no bound.")
