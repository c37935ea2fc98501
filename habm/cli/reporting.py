"""``habm report``: the conceptual model as a page, or as Markdown."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import habm
from habm.cli import outputs
from habm.cli.failures import exiting_on_failure
from habm.cli.options import (
    Assignments,
    Interval,
    Method,
    ModelFile,
    Record,
    Seed,
    Start,
    Step,
    Until,
    load_configured,
    option,
)
from habm.cli.progress import runs_bar, time_bar


def report(
    source: ModelFile,
    out: Annotated[Path, option("FILE", "A .html or .md file.")],
    run: Annotated[bool, Option("--run", help="Add the results and replay of a run.")] = False,
    until: Until = None,
    start: Start = None,
    seed: Seed = 0,
    dt: Interval = None,
    method: Method = None,
    step: Step = None,
    assignments: Assignments = None,
    record: Record = None,
    patterns: Annotated[
        bool | None,
        Option(help="Run the experiment that judges the patterns. By default, with --run."),
    ] = None,
    effort: Annotated[
        float, option("E", "The work for the checks, in about seconds; 0 for none.")
    ] = 4,
) -> None:
    """Write a report on a model for those who have a stake in it."""
    from habm.reporting.confidence import pattern_experiment
    from habm.reporting.reports import FORMATS

    with exiting_on_failure():
        given: dict[str, Any] = {
            "until": until, "start": start, "dt": dt, "method": method, "step": step,
            "record": record or None,
        }  # fmt: skip
        if not run and (name := next((n for n in given if given[n] is not None), None)):
            raise ValueError(f"--{name} is for the report's run, so it needs --run.")
        target = outputs.target(out, FORMATS, "a report")
        model = load_configured(source, assignments)
        if run:
            habm.Simulation(model, seed=seed, **given)  # refuses a mistake before any long work
        with runs_bar() as runs:
            is_judged = run if patterns is None else patterns
            results = pattern_experiment(model, seed, runs) if is_judged else None
        with time_bar(model, start, until) if run else nullcontext() as progress:
            made = habm.report(
                model, run=run, effort=effort, progress=progress, seed=seed, **given,
                patterns=False if results is None else results,
            )  # fmt: skip
        pictures = len(made.save(target)) - 1
    beside = f", and {pictures} picture{'s' * (pictures > 1)} beside it" if pictures else ""
    print(f"Wrote {out}{beside}")
