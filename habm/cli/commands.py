"""The commands that run a model once, or say something of it.

Those whose product is what they print send what the model itself prints to standard error.
"""

import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import habm
from habm.cli import outputs
from habm.cli.failures import FAILED, exiting_on_failure, show_warning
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
from habm.cli.progress import time_bar
from habm.files import replacing

_VIEWS = "habm, statechart, stock-flow, causal-loop, process or modules."


def run(
    source: ModelFile,
    until: Until = None,
    start: Start = None,
    seed: Seed = None,
    dt: Interval = None,
    method: Method = None,
    step: Step = None,
    assignments: Assignments = None,
    record: Record = None,
    out: Annotated[
        Path | None, option("FILE", "Write the samples to a .csv, .parquet or .xlsx file.")
    ] = None,
    plot: Annotated[Path | None, option("FILE", "Plot them in a .png, .svg or .pdf file.")] = None,
) -> None:
    """Simulate a model and print a summary."""
    from habm.simulation.run import PLOT_FORMATS

    with exiting_on_failure():
        table = out and outputs.table_target(out)
        picture = plot and outputs.target(plot, PLOT_FORMATS, "a plot")
        model = load_configured(source, assignments)
        with time_bar(model, start, until) as progress:
            results = habm.simulate(
                model, until, start=start, seed=seed, dt=dt, method=method, step=step,
                record=record or None, progress=progress,
                log=plot is not None,  # only a plot reads the events
            )  # fmt: skip
        with ExitStack() as files:  # neither takes its place until both are written
            if table:
                from habm.cli import tables

                tables.write_run(results, files.enter_context(replacing(table)))
            if picture:
                results.plot(path=files.enter_context(replacing(picture)))
    print(results.summary())
    for path in filter(None, (out, plot)):
        print(f"Wrote {path}")


def check(
    source: ModelFile,
    as_json: Annotated[bool, Option("--json", help="Print JSON, not plain text.")] = False,
    assignments: Assignments = None,
) -> None:
    """Verify a model, and advise on its speed. The exit status is 1 if it has a fault."""
    from habm.cli import checking

    with exiting_on_failure(), redirect_stdout(sys.stderr):
        model = load_configured(source, assignments)
        report, explanation = habm.verify(model), habm.explain(model)
    print((checking.as_json if as_json else checking.as_text)(report, explanation))
    if not report.ok:
        raise typer.Exit(FAILED)


def draw(
    source: ModelFile,
    out: Annotated[Path, option("FILE", "A .svg, .png, .pdf or .dot file.")],
    assignments: Assignments = None,
    coverage: Annotated[
        Path | None, option("FILE", "Mark what no test took, from pytest --habm-cov-report.")
    ] = None,
    unfold: Annotated[bool, Option("--unfold", help="Show the parts of blocks.")] = False,
    view: Annotated[str, Option("--view", metavar="VIEW", help=_VIEWS)] = "habm",
    depth: Annotated[
        int | None, Option(metavar="N", min=0, help="Open only this many levels of components.")
    ] = None,
    part: Annotated[str, option("NAME", "Draw only this component.")] = "",
) -> None:
    """Draw a model's diagram."""
    from habm.diagrams.diagram import FORMATS

    with exiting_on_failure():
        target = outputs.target(out, FORMATS, "a diagram")
        taken = coverage and habm.testing.Coverage.load(coverage)
        model = load_configured(source, assignments)
        untaken = taken.untaken(model) if taken else ()
        drawn = habm.draw(
            model, target, view=view, depth=depth, part=part, unfold=unfold, untaken=untaken
        )
    print(f"Wrote {out}")
    if drawn.is_empty:
        show_warning(drawn.notice)


def describe(
    source: ModelFile,
    latex: Annotated[bool, Option("--latex", help="Print LaTeX, not plain text.")] = False,
    assignments: Assignments = None,
) -> None:
    """Print a model's formal definition."""
    with exiting_on_failure(), redirect_stdout(sys.stderr):
        description = habm.describe(load_configured(source, assignments))
    print(description.latex if latex else description.text)


def explain(source: ModelFile, assignments: Assignments = None) -> None:
    """Print a model's islands, and what an event costs as its populations grow."""
    with exiting_on_failure(), redirect_stdout(sys.stderr):
        explanation = habm.explain(load_configured(source, assignments))
    print(explanation.text)
