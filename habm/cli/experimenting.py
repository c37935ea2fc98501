"""``habm experiment``."""

import math
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

import habm
from habm import extras
from habm.cli import outputs
from habm.cli.failures import FAILED, exiting_on_failure, show_warning
from habm.cli.options import (
    Assignments,
    Method,
    ModelFile,
    Seed,
    Start,
    Step,
    Until,
    load_configured,
    option,
)
from habm.cli.progress import runs_bar
from habm.files import replacing, suffix_of


def experiment(
    source: ModelFile,
    vary: Annotated[
        list[str] | None, option("NAME=A,B,...", "Values to try, in all combinations. Repeatable.")
    ] = None,
    replications: Annotated[int, option("N", "How many runs of each scenario.")] = 1,
    measure: Annotated[
        list[str] | None, option("NAME", "A final value, or an edge to count. Repeatable.")
    ] = None,
    until: Until = None,
    start: Start = None,
    warm_up: Annotated[float, option("T", "How long a first part is not counted.")] = 0,
    confidence: Annotated[float, option("LEVEL", "That of the intervals.")] = 0.95,
    seed: Seed = None,
    method: Method = None,
    step: Step = None,
    assignments: Assignments = None,
    workers: Annotated[int | None, option("N", "How many local processes.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Or use this Dask scheduler.")] = None,
    store: Annotated[Path | None, option("DIR", "Keep finished runs here, and resume.")] = None,
    out: Annotated[Path | None, option("FILE", "A .csv, .parquet or .xlsx file.")] = None,
) -> None:
    """Run scenarios several times each, and print means with their intervals."""
    from habm.cli import tables
    from habm.cli.assignments import read_grid

    store = store and store.absolute()  # the model's file may change the working folder
    with exiting_on_failure(), ExitStack() as stack:
        table = out and outputs.table_target(out)
        if scheduler and workers is not None:
            raise ValueError("Give --workers or --scheduler, not both.")
        model = load_configured(source, assignments)
        grid = read_grid(model, vary or [])
        runs = replications * math.prod(map(len, grid.values()))
        if out and suffix_of(out) == "xlsx" and runs >= outputs.SHEET_ROWS:
            raise ValueError(f"--out {out}: a sheet cannot hold {runs:,} runs. Write .parquet.")
        client = stack.enter_context(_connect(scheduler)) if scheduler else None
        warnings.filterwarnings("ignore", r"[\d,]+ of [\d,]+ runs failed")  # it is printed below
        with runs_bar() as progress:
            results = habm.experiment(
                model, until, replications=replications, seed=seed, vary=grid,
                measure=measure or None, executor=client, workers=workers,
                store=store, warm_up=warm_up, progress=progress, start=start,
                method=method, step=step, confidence=confidence,
            )  # fmt: skip
        print(results)
        if table:
            with replacing(table) as scratch:
                tables.write_results(results, scratch)
            print(f"Wrote {out}")
    if failed := len(results.failures):
        show_warning(f"{failed:,} of {len(results):,} runs failed.")
        if failed == len(results):
            raise typer.Exit(FAILED)


def _connect(address: str) -> Any:
    extras.require("distributed", "--scheduler")
    from distributed import Client

    client: Any = Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    if not client.nthreads():
        print(f"The scheduler at {address} has no workers yet. Waiting.", file=sys.stderr)
    return client
