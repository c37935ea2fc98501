"""`experiment`: many runs of a model, and a table of what they gave."""

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from habm.experiments import precision as precise
from habm.experiments.crews import Crew
from habm.experiments.designs import Design, read_design, require_count, require_room
from habm.experiments.intervals import require_confidence
from habm.experiments.jobs import Job, Task, make_job
from habm.experiments.measures import Measures
from habm.experiments.results import Results
from habm.experiments.stores import Store
from habm.experiments.tables import Table
from habm.formalism.entity import Model
from habm.formalism.errors import suggestion, warn
from habm.simulation.options import Options, Settings

Progress = Callable[[int, int], object]


def experiment(
    model: Model,
    until: float | None = None,
    *,
    replications: int | None = None,
    seed: int | None = None,
    vary: Any = None,
    measure: Measures | None = None,
    executor: Any = None,
    workers: int | None = None,
    store: str | os.PathLike[str] | None = None,
    warm_up: float = 0,
    precision: Any = None,
    confidence: float = 0.95,
    progress: Progress | None = None,
    **options: Any,
) -> Results:
    """Run each scenario several times. Replication k has the same seed in every scenario.

    Options:
        replications: how many for each scenario, 1 by default. With ``precision=``, the most.
        seed: the same seed gives the same table, whoever makes the runs.
        vary: ``{name: values}`` for the full grid; a table of scenarios, as a list of dicts, a
            dict of named dicts or a DataFrame; or a `latin_hypercube` or `sobol` sample.
        measure: ``{name: function of a run}``. A string stands for that final value or that
            edge's count. By default, the usual final values and all the counts.
        executor: a `concurrent.futures` executor or a Dask ``Client``.
        workers: or else this many local processes. By default all cores, if that is worth it.
        store: a folder that keeps finished runs, from which the same call goes on.
        warm_up: how long a first part of each run the measures do not see.
        precision: ``{measure: half-width}``, such as 0.5 or "2%", to replicate until.
        confidence: the level of all intervals.
        progress: a function that is called with the number of runs done, and of all runs.

    The other options are those of `simulate`. What ``record=`` names is kept of every run.
    """
    check_options(options, experiment)
    confidence = require_confidence(confidence)
    check_progress(progress)
    if replications is None:
        replications = 1 if precision is None else precise.MOST_BY_DEFAULT
    most = require_count("replications", replications)
    count = most if precision is None else min(precise.FEWEST, most)
    design = read_design(model, vary, most)
    if "replication" in design.levels or (design.labels and "scenario" in design.levels):
        raise ValueError("The table needs 'replication' and 'scenario' itself. Rename that param.")
    kept = None if store is None else Store(store)
    seed = kept.seed if kept and seed is None else seed
    job = make_job(model, until, seed, measure, design, warm_up, options)
    require_room(len(design), most, len(design.levels) + len(job.measures))
    if not kept:
        _require_room_for_trajectories(job, len(design) * most)
    goals = [] if precision is None else precise.read_goals(precision, job.measures)
    table = Table(len(design), list(job.measures), kept)
    results = Results(job, design, table, confidence)

    with Crew(job, executor, workers) as crew:
        if kept:
            kept.claim(job, design)
        while True:
            table.widen(count)
            fill(table, design, crew, progress)
            factor, widest = precise.shortfall(results, goals)
            if factor <= 1 or count == most:
                break
            count = precise.next_count(count, factor, most)
    if factor > 1 or (goals and most < 2):
        warn(f"{most:,} replications did not reach the precision. {widest}")
    if table.errors:
        warn(results._failures())
    return results


def check_options(options: dict[str, Any], *functions: Callable[..., Any]) -> None:
    """``options`` are those that the first function leaves to the others, and to `simulate`."""
    own = [n for each in functions for n in inspect.signature(each).parameters if n != "options"]
    known = dict.fromkeys([*own, *Settings.__annotations__])
    for name in options:
        if name not in known:
            raise TypeError(
                f"{functions[0].__name__}() has no option '{name}'. {suggestion(name, known)} A "
                "model's own values are set on the model, or in vary=."
            )


def check_progress(progress: Progress | None) -> None:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress= takes a function of (done, total), not {progress!r}.")


def fill(table: Table, design: Design, crew: Crew, progress: Progress | None = None) -> None:
    """Make the runs that the table lacks."""

    def tasks() -> Iterator[Task]:
        for scenario in np.flatnonzero(~table.is_done.all(axis=1)).tolist():
            lacking = np.flatnonzero(~table.is_done[scenario]).tolist()
            yield Task(scenario, design.values(scenario), lacking)

    done, total = int(table.is_done.sum()), table.is_done.size
    try:
        if progress:
            progress(done, total)
        for outcomes in crew.perform(tasks(), total - done):
            table.add(outcomes)
            done += len(outcomes)
            if progress and outcomes:
                progress(done, total)
    except BaseException:
        if table.store:
            with suppress(OSError):  # the first error is the one to tell
                table.store.flush()
        raise
    if table.store:
        table.store.flush()


def _require_room_for_trajectories(job: Job, runs: int) -> None:
    values = runs * len(job.trajectories) * (job.until - job.start) / job.options["dt"]
    if Options().max_values < values < np.inf:
        raise ValueError(
            f"record= would keep {values:.3g} values in memory, and the limit is "
            f"{Options().max_values:,}. Give store= to keep them on disk, or choose a larger dt=."
        )
