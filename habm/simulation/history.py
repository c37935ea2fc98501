"""Samples and logged events, as a run keeps them: plain data, apart from the model and kernel."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from habm.kernel.codes import MOVED

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]

MOST_MEMBER_VALUES = 500_000_000  # in the table of one quantity: 4 GB


def member_name(pattern: tuple[str, ...], path: Any) -> str:
    """An entity's name from the pieces between its indices, and those indices, innermost first."""
    parts = [divmod(int(index), int(MOVED)) for index in path[: len(pattern) - 1]][::-1]
    indices = [f"[{index}" + "'" * primes + "]" for primes, index in parts]
    return "".join(piece + index for piece, index in zip(pattern, [*indices, ""], strict=True))


@dataclass
class Series:
    """One recorded quantity.

    ``jumps`` has its values just before and just after instants with events, at ``jump_times``,
    for as many of the first such instants as were cheap to keep.
    """

    name: str
    nature: str  # as in `Observable`
    unit: str | None
    entity: str  # the dotted name of the component or population that it belongs to
    samples: NDArray[Any]
    jump_times: Array = field(default_factory=lambda: np.empty(0))
    jumps: NDArray[Any] = field(default_factory=lambda: np.empty(0))
    is_detail: bool = False  # of a block, which leaves it out of plots and summaries
    label: str | None = None
    is_statistic: bool = False  # of a block, which has a summary list it all the same

    @property
    def values(self) -> NDArray[Any]:
        return self.samples

    def columns(self) -> dict[str, NDArray[Any]]:
        return {self.label or self.name: self.samples}


@dataclass(kw_only=True)
class MemberSeries(Series):
    """A quantity of each member. Each sample has a row of ``keys``: time, birth and path."""

    keys: Array
    pattern: tuple[str, ...]
    length: int

    @cached_property
    def _members(self) -> tuple[Any, ...]:
        return np.unique(self.keys[:, 1], return_index=True, return_inverse=True)

    @cached_property
    def values(self) -> NDArray[Any]:
        births, _, column = self._members
        if self.length * len(births) > MOST_MEMBER_VALUES:
            raise ValueError(
                f"'{self.name}' has {len(births):,} members at {self.length:,} times, too many "
                "for one table. Choose a larger dt=."
            )
        absent = None if self.samples.dtype == object else np.nan
        table = np.full((self.length, len(births)), absent, dtype=self.samples.dtype)
        table[self.keys[:, 0].astype(int), column] = self.samples
        return table

    def columns(self) -> dict[str, NDArray[Any]]:
        columns: dict[str, NDArray[Any]] = {}
        for first, values in zip(self._members[1], self.values.T, strict=True):
            name = member_name(self.pattern, self.keys[first, 2:])
            columns[name] = values
        return columns


@dataclass(frozen=True)
class LoggedEdge:
    name: str
    entity: tuple[str, ...]  # the pattern of its entity's name
    modes: tuple[str, ...]


@dataclass
class EventLog:
    """Each row is an offset from ``start``, a code for edge, source and target, and a path."""

    rows: Array
    start: float
    edges: dict[int, LoggedEdge]
    most_modes: int

    def times(self, name: str) -> Array:
        number = next(number for number, edge in self.edges.items() if edge.name == name)
        offsets: Array = self.rows[self.rows[:, 1] // self.most_modes**2 == number, 0]
        return self.start + offsets

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        codes, of_row = np.unique(self.rows[:, 1].astype(np.int64), return_inverse=True)
        edges = [self.edges[code // self.most_modes**2] for code in codes.tolist()]
        columns = {
            "edge": [edge.name for edge in edges],
            "source": [
                e.modes[c // self.most_modes % self.most_modes]
                for e, c in zip(edges, codes, strict=True)
            ],
            "target": [e.modes[c % self.most_modes] for e, c in zip(edges, codes, strict=True)],
        }
        entity = of_row
        for indices in self.rows[:, 2:].T:
            numbers, distinct = pd.factorize(indices)
            entity = pd.factorize(entity * len(distinct) + numbers)[0]
        _, firsts, entity = np.unique(entity, return_index=True, return_inverse=True)
        names = [member_name(edges[of_row[row]].entity, self.rows[row, 2:]) for row in firsts]
        return pd.DataFrame(
            {"time": self.start + self.rows[:, 0], "entity": np.array(names, dtype=object)[entity]}
            | {name: np.array(texts, dtype=object)[of_row] for name, texts in columns.items()}
        )
