"""What calibration and optimisation share: trying points, and leading scipy's search over them."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from habm.experiments.crews import Crew
from habm.experiments.designs import Design, read_design, require_count, require_room, unit_points
from habm.experiments.jobs import seed_of
from habm.experiments.results import Results
from habm.experiments.running import Progress, check_progress, fill
from habm.experiments.spaces import Axis
from habm.experiments.tables import Table
from habm.formalism.chance import all_elements, has_chance
from habm.formalism.entity import Model, specify
from habm.formalism.errors import warn
from habm.simulation.history import Array

if TYPE_CHECKING:
    import pandas as pd

Point = tuple[float, ...]

MAX_POINTS = 5000  # by default
REPLICATIONS = 20  # at each point, by default, if the model is random
_MOST_ENUMERATED = 500  # points; differential evolution would try about as many
_MEMBERS_PER_AXIS = 10


class OutOfBudget(Exception):
    """The search has tried as many points as it may."""


def design_of(model: Model, axes: Sequence[Axis], points: Sequence[Point]) -> Design:
    rows = [{a.name: a.value(x) for a, x in zip(axes, point, strict=True)} for point in points]
    design = read_design(model, rows, 1)
    if design.expressions:
        raise TypeError("A search chooses among numbers, strings and lists, but no expressions.")
    return design


def spread(axes: Sequence[Axis], count: int, seed: int) -> list[Point]:
    """Points all over the space. Along an axis without an end they stay at the model's value."""
    return [
        tuple(
            axis.at_share(share) if axis.is_bounded else own_position(axis)
            for axis, share in zip(axes, shares, strict=True)
        )
        for shares in unit_points("Sobol", len(axes), count, seed).tolist()
    ]


def own_position(axis: Axis) -> float:
    if axis.start is None or not math.isfinite(axis.start):
        return axis.at_share(0.5) if axis.is_bounded else min(max(1, axis.low), axis.high)
    return min(max(axis.start, axis.low), axis.high)


class Search:
    """Every point has the same replications, so that its score is a plain function of the point.

    ``score`` makes a row of numbers for each scenario of some results. NaN rules a point out.
    """

    def __init__(
        self,
        crew: Crew,
        axes: list[Axis],
        score: Callable[[Results], Array],
        replications: int | None,
        budget: int,
        progress: Progress | None,
    ) -> None:
        check_progress(progress)
        self.crew, self.job, self.axes, self.score = crew, crew.job, axes, score
        self.budget, self.progress = require_count("max_points", budget), progress
        self.scores: dict[Point, Array] = {}
        self.cause = "A measure was NaN or infinite."  # of a point's being ruled out
        if replications is not None:
            replications = require_count("replications", replications)
        self.is_random = self._is_random()
        self.replications = replications or (REPLICATIONS if self.is_random else 1)

    def run(
        self, points: Sequence[Point], replications: int, round: int = 0, confidence: float = 0.95
    ) -> Results:
        """Each round has other random numbers."""
        job = self.job
        design = design_of(job.model, self.axes, points)
        require_room(len(design), replications, len(self.axes) + len(job.measures))
        if round:
            job = dataclasses.replace(job, seed=seed_of(job.seed, -round))
        table = Table(len(design), list(job.measures), None)
        table.widen(replications)
        self.crew.take_on(job)
        fill(table, design, self.crew)
        for (scenario, _), error in sorted(table.errors.items())[:1]:
            self.cause = f"A run with {design.describe(scenario)} failed: {error}"
        return Results(job, design, table, confidence)

    def _is_random(self) -> bool:
        """Whether the model may draw. What an action does with its generator shows only in runs."""
        if any(map(has_chance, all_elements(specify(self.job.model)))):
            return True
        results = self.run(spread(self.axes, 4, self.job.seed), 3)
        values = [
            results.values(name) for name in results.measures if not results._table.holds_text(name)
        ]
        return not all(np.array_equal(v, v[:, [0, 0, 0]], equal_nan=True) for v in values)

    def __call__(self, points: Any) -> Array:
        """The scores of these points. Those that are new are run together."""
        wanted = [self.snap(point) for point in points]
        new = [point for point in dict.fromkeys(wanted) if point not in self.scores]
        allowed = new[: self.budget - len(self.scores)]
        if allowed:
            scores = self.score(self.run(allowed, self.replications))
            self.scores |= zip(allowed, scores, strict=True)
            if self.progress:
                self.progress(len(self.scores), self.budget)
        if len(allowed) < len(new):
            raise OutOfBudget
        return np.array([self.scores[point] for point in wanted])

    def snap(self, point: Any) -> Point:
        return tuple(
            min(max(float(x if axis.choices is None else round(x)), axis.low), axis.high)
            for axis, x in zip(self.axes, point, strict=True)
        )

    def explore(
        self, cost: Callable[[Array], Array], breach: Callable[[Array], Array] | None = None
    ) -> bool:
        """Look everywhere for the least cost among scores with no breach. Say if it converged."""
        from scipy.optimize import NonlinearConstraint, differential_evolution

        axes = self.axes
        count = math.prod(math.inf if a.choices is None else len(a.choices) for a in axes)
        if count <= min(_MOST_ENUMERATED, self.budget):
            self(itertools.product(*(range(int(axis.high) + 1) for axis in axes)))
            return True

        def of_columns(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
            def apply(x: Array) -> Array:
                points = x.reshape(len(axes), -1).T
                values = function(self(points)) if len(points) else np.empty(0)
                return np.where(np.isnan(values), np.inf, values)

            return apply

        def has_settled(intermediate_result: Any) -> bool:
            """The members agree on the place. Their costs may not, if those are near 0."""
            spans = np.ptp(intermediate_result.population, axis=0)
            return bool((spans <= [1e-3 * (axis.high - axis.low) for axis in axes]).all())

        evolve: Any = differential_evolution  # its stubs know nothing of vectorized=
        constraints = []
        if breach:
            breaches = of_columns(breach)
            constraints = [NonlinearConstraint(lambda x: breaches(x)[None, :], -np.inf, 0)]
        start = spread(axes, max(16, _MEMBERS_PER_AXIS * len(axes)), self.job.seed)
        self(start)
        self.ranked(len)  # if all of these fail, it is a mistake and no matter of where to look
        with np.errstate(invalid="ignore", over="ignore"):  # points that are ruled out cost inf
            found = evolve(
                of_columns(cost), [(axis.low, axis.high) for axis in axes],
                integrality=[axis.choices is not None for axis in axes], constraints=constraints,
                init=np.array(start), seed=np.random.default_rng(self.job.seed),
                strategy="randtobest1bin", vectorized=True, updating="deferred", polish=False,
                tol=0, callback=has_settled, maxiter=self.budget,
            )  # fmt: skip
        return bool(found.nit < self.budget)

    def ranked(self, key: Callable[[Array], Any]) -> list[Point]:
        """The points that are not ruled out, best first."""
        sound = [point for point, score in self.scores.items() if np.isfinite(score).all()]
        if not sound:
            raise ValueError(
                f"None of the {len(self.scores):,} points tried gave a result. {self.cause}"
            )
        return sorted(sound, key=lambda point: key(self.scores[point]))

    def warn_of_failures(self) -> None:
        if count := sum(not np.isfinite(score).all() for score in self.scores.values()):
            warn(f"{count:,} of {len(self.scores):,} points were ruled out. {self.cause}")

    def values(self, point: Point) -> dict[str, Any]:
        return design_of(self.job.model, self.axes, [point]).values(0)

    def history(self, columns: dict[str, Array]) -> pd.DataFrame:
        """The points in the order tried, beside these columns."""
        import pandas as pd

        tried = design_of(self.job.model, self.axes, list(self.scores)).columns()
        return pd.concat([pd.DataFrame(tried), pd.DataFrame(columns)], axis=1)
