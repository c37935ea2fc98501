"""The warm-up: a first part of each run that its measures do not see."""

import dataclasses
from typing import Any

import numpy as np

from habm.formalism.entity import Entity, Model, specify
from habm.formalism.errors import listing
from habm.kernel.codes import INSTANT
from habm.library import WarmUp
from habm.library.process.measures import Measured
from habm.simulation.history import MemberSeries, Series
from habm.simulation.run import Counts, Run
from habm.simulation.simulation import Simulation


def with_warm_up(model: Model, duration: float) -> Model:
    """A copy whose process blocks, which keep statistics of their own, wait that long too."""
    kind: Any = type(model) if isinstance(model, Entity) else model
    if _lacks_warm_up(kind):
        values = model._values if isinstance(model, Entity) else {}
        kind = type(kind)(kind.__name__, (kind,), {"warming_up": WarmUp(duration)})
        model = kind(**values)
    durations, lacking = {}, []
    for path, inner in specify(model).kind.kinds_by_place().items():
        for block in inner.blocks.values():
            if block.kind == WarmUp.__name__:
                durations[".".join((*path, block.name, "duration"))] = duration
        lacking += [".".join(path)] * _lacks_warm_up(_kind_at(kind, path))
    if lacking:
        raise ValueError(
            f"warm_up= cannot reach the statistics of the blocks in {listing(lacking)}. Add a "
            "WarmUp(0) block to that network."
        )
    return model(**durations)


def _lacks_warm_up(kind: Any) -> bool:
    has = [any(isinstance(d, b) for d in kind._declarations.values()) for b in (Measured, WarmUp)]
    return has[0] and not has[1]


def _kind_at(kind: Any, path: tuple[str, ...]) -> Any:
    for name in path:
        found = kind._declarations[name]
        kind = type(found if isinstance(found, Entity) else found._member)
    return kind


def run_warmed(simulation: Simulation, warm: float, until: float) -> tuple[Run, Run]:
    """The whole run, and the run as if it had begun just after the instant ``warm``."""
    before = simulation.run(warm)
    if before.end < warm:
        raise ValueError(f"The run stopped at {before.end:g}, before its warm-up was over.")
    fired, dropped = before.fired, before.dropped
    # What came before is counted, since the times of one instant may round to either side of it.
    rows = len(before._log.rows) if before._log else 0
    jumps = max((len(series.jump_times) for series in before._series.values()), default=0)
    skipped = int(np.searchsorted(before.time, warm - INSTANT * (warm - before.start)))
    del before  # or all its final values would be read
    run = simulation.run(until)
    later = {
        "start": warm,
        "time": run.time[skipped:],
        "fired": Counts({name: n - fired[name] for name, n in run.fired.items()}, "edge"),
        "dropped": Counts({name: n - dropped[name] for name, n in run.dropped.items()}, "port"),
        "_series": {name: _later(s, skipped, jumps) for name, s in run._series.items()},
        "_log": run._log and dataclasses.replace(run._log, rows=run._log.rows[rows:]),
    }
    return run, Run(**vars(run) | later)


def _later(series: Series, skipped: int, jumps: int) -> Series:
    if isinstance(series, MemberSeries):
        is_kept = series.keys[:, 0] >= skipped
        keys = series.keys[is_kept]
        keys[:, 0] -= skipped
        return dataclasses.replace(
            series, samples=series.samples[is_kept], keys=keys, length=series.length - skipped
        )
    return dataclasses.replace(
        series,
        samples=series.samples[skipped:],
        jump_times=series.jump_times[jumps:],
        jumps=series.jumps[jumps:],
    )
