"""Shows on a terminal how far a long run, or an experiment, has come."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskProgressColumn,
    TimeRemainingColumn,
)

if TYPE_CHECKING:
    from habm.formalism.entity import Model

_QUIET_SECONDS = 1.0  # a shorter run shows nothing
_SECONDS_PER_FRAME = 0.1


@contextmanager
def time_bar(
    model: "Model", start: float | None, until: float | None
) -> Iterator[Callable[[float], None] | None]:
    """Give a function for a run's ``progress=``, or None where nobody is watching."""
    from habm.formalism.entity import specify

    kind = specify(model).kind
    begin = (kind.start or 0) if start is None else start
    until = kind.until if until is None else until
    if until is None or not sys.stderr.isatty():
        yield None
        return
    bar = Progress(
        "time {task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn(),
        console=Console(stderr=True), transient=True, auto_refresh=False,
        redirect_stdout=sys.stdout.isatty(),  # what an action prints to a pipe must reach it
    )  # fmt: skip
    task = bar.add_task("", total=until - begin)
    due = time.monotonic() + _QUIET_SECONDS

    def show(now: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_PER_FRAME
            bar.update(task, completed=now - begin, description=f"{now:.4g} of {until:g}")
            bar.start()
            bar.refresh()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def runs_bar() -> Iterator[Callable[[int, int], None] | None]:
    """Likewise for an experiment. It has no thread of its own, so that workers can be forked."""
    if not sys.stderr.isatty():
        yield None
        return
    bar = Progress(
        "runs", MofNCompleteColumn(), BarColumn(), TimeRemainingColumn(), "remaining",
        console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False,
        speed_estimate_period=math.inf,
    )  # fmt: skip
    due = 0.0

    def show(done: int, total: int) -> None:
        nonlocal due
        if not bar.tasks:  # runs from a store say nothing of the speed
            bar.add_task("", total=total, completed=done)
            bar.start()
        if time.monotonic() >= due or done == total:
            due = time.monotonic() + _SECONDS_PER_FRAME
            bar.update(bar.task_ids[0], completed=done, total=total, refresh=True)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
