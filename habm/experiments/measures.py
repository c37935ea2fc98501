"""Measures: what an experiment keeps of each run."""

import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from attrs import frozen

from habm.formalism import specification as spec
from habm.formalism.errors import suggestion
from habm.lowering.observables import Observables
from habm.simulation.run import Run

Measure: TypeAlias = str | Callable[[Run], Any]
Measures: TypeAlias = Measure | Iterable[str] | Mapping[str, Measure]


@frozen
class Reading:
    """A measure that was given as a name: a value at the end, or how often an edge fired."""

    name: str
    is_edge: bool

    def __call__(self, run: Run) -> Any:
        return run.fired[self.name] if self.is_edge else run.final[self.name]


def named(given: Measures, varied: Collection[str] = ()) -> dict[str, Measure]:
    if callable(given):
        name = getattr(given, "__name__", "")
        return {name if name.isidentifier() else "value": given}
    if isinstance(given, Mapping):
        return dict(given)
    names = [given] if isinstance(given, str) else list(given)
    if not all(isinstance(name, str) for name in names):
        raise TypeError("Give each measure a name: measure={'lost': lambda run: ...}.")
    return {f"final {name}" if name in varied else name: name for name in names}


def read_measures(
    given: Measures | None, observables: Observables, varied: Collection[str]
) -> dict[str, Callable[[Run], Any]]:
    kind = observables.lowered.layout.root.kind
    edges = [
        name
        for path, owner in kind.kinds_by_place().items()
        for edge in owner.edges
        if not spec.is_private(name := ".".join((*path, edge)))
    ]
    if given is None:
        given = [found.name for found in observables.usual if not found.is_detail] + edges
    measures: dict[str, Callable[[Run], Any]] = {}
    for name, measure in named(given, varied).items():
        if not isinstance(name, str):
            raise TypeError(f"The name of a measure must be a string, not {name!r}.")
        if name in varied or name == "replication":
            raise ValueError(f"The table has a column '{name}' already. Rename that measure.")
        if isinstance(measure, str):
            if measure not in edges and not observables.get(measure):
                advice = suggestion(measure, [*observables.by_name, *edges])
                raise ValueError(f"The model has no '{measure}' to measure. {advice}")
            measure = Reading(measure, measure in edges)
        elif not callable(measure) or hasattr(measure, "_location"):
            raise TypeError(
                f"The measure '{name}' must be a function of a run, or a name such as 'tank.level'."
            )
        measures[name] = measure
    return measures


def kept(value: Any) -> Any:
    """A measure's value as None, a truth, a number, a string or an array of its own."""
    if value is None or type(value) in (float, bool, str):
        return value
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        array = np.array(value)
        if array.dtype.kind in "biuf":
            wide = {"b": np.bool_, "f": np.float64}.get(array.dtype.kind, np.int64)
            return array.astype(wide, copy=False) if array.ndim else kept(array.item())
        if array.ndim and all(x is None or isinstance(x, str) for x in array.ravel().tolist()):
            return array.astype(object)
    raise TypeError(
        f"It gave a {type(value).__name__}, but a table holds numbers, truth values, strings, and "
        "arrays of those."
    )
