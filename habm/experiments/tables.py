"""Holds what the runs gave. With a store, arrays and trajectories stay on disk."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from habm.experiments.jobs import Outcome
from habm.experiments.stores import MEASURE, TRAJECTORY, Store
from habm.simulation.history import Array


class _OnDisk:
    """Stands for an array in the store."""


class Table:
    """Its arrays have a row for each scenario, and a column for each replication."""

    def __init__(self, scenarios: int, measures: Sequence[str], store: Store | None) -> None:
        self.store = store
        self.is_done = np.zeros((scenarios, 0), dtype=bool)
        self.cells = {name: np.empty((scenarios, 0), dtype=object) for name in measures}
        self.errors: dict[tuple[int, int], str] = {}
        self.curves: dict[int, dict[int, dict[str, Array]]] = {}

    @property
    def replications(self) -> int:
        return int(self.is_done.shape[1])

    def widen(self, replications: int) -> None:
        """Make room for more replications, and take those that the store has."""
        more = (0, 0), (0, replications - self.replications)
        self.is_done = np.pad(self.is_done, more)
        for name, cells in self.cells.items():
            self.cells[name] = np.empty(self.is_done.shape, dtype=object)
            self.cells[name][:, : cells.shape[1]] = cells
        for outcome in self.store.finished() if self.store else ():
            if outcome.replication < replications and not self.is_done[outcome[:2]]:
                self._enter(outcome, is_stored=True)

    def add(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            self._enter(outcome, is_stored=self.store is not None and outcome.is_repeatable)
        if self.store:
            self.store.add([outcome for outcome in outcomes if outcome.is_repeatable])

    def _enter(self, outcome: Outcome, is_stored: bool) -> None:
        place = outcome.scenario, outcome.replication
        self.is_done[place] = True
        for name, value in outcome.measured.items():
            is_left = is_stored and isinstance(value, np.ndarray)
            self.cells[name][place] = _OnDisk if is_left else value
        if outcome.error:
            self.errors[place] = outcome.error
        if outcome.trajectories and not is_stored:
            self.curves.setdefault(outcome.scenario, {})[outcome.replication] = outcome.trajectories

    def holds_numbers(self, name: str) -> bool:
        return set(map(type, self.cells[name].flat)) <= {bool, int, float, type(None)}

    def holds_text(self, name: str) -> bool:
        cells = self.measure(name).flat
        return any(isinstance(v, str) or getattr(v, "dtype", None) == "O" for v in cells)

    def measure(self, name: str) -> NDArray[Any]:
        """Each run's value as an object, which is None if it has none."""
        cells = self.cells[name].copy()
        for scenario, row in enumerate(cells if self.store else ()):
            if any(value is _OnDisk for value in row):
                for replication, value in self._stored(MEASURE + name, scenario):
                    row[replication] = value
        return cells

    def trajectories(self, name: str, scenario: int) -> Iterator[tuple[int, Array]]:
        """Each replication's, in no particular order."""
        yield from self._stored(TRAJECTORY + name, scenario)
        for replication, curves in self.curves.get(scenario, {}).items():
            yield replication, curves[name]

    def _stored(self, column: str, scenario: int) -> Iterator[tuple[int, Any]]:
        for replication, value in self.store.column(column, scenario) if self.store else ():
            if replication < self.replications:
                yield replication, value
