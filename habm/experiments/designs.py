"""Designs: which scenarios an experiment has."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from attrs import frozen
from numpy.typing import NDArray

from habm.experiments.spaces import Ranges, own_value, read_axes, require_bounds, varied_path
from habm.formalism import terms
from habm.formalism.declarations import label
from habm.formalism.entity import Model, specify
from habm.formalism.errors import listing, suggestion
from habm.formalism.modes import Mode
from habm.phrasing.formulas import formula

if TYPE_CHECKING:
    import pandas as pd

MOST_RUNS = 10_000_000
MOST_CELLS = 100_000_000  # in the table of results: about 3 GB


@frozen
class Sample:
    """A design that is drawn once its model is known."""

    method: str
    ranges: Ranges
    size: int
    seed: int
    integers: Iterable[str]


def latin_hypercube(
    ranges: Ranges, size: int, *, seed: int = 0, integers: Iterable[str] = ()
) -> Sample:
    """For ``vary=``: scenarios with one value in each of ``size`` equal parts of every range."""
    return Sample("LatinHypercube", ranges, require_count("size", size), seed, integers)


def sobol(ranges: Ranges, size: int, *, seed: int = 0, integers: Iterable[str] = ()) -> Sample:
    """For ``vary=``: the first points of a scrambled Sobol sequence, best a power of 2 of them."""
    return Sample("Sobol", ranges, require_count("size", size), seed, integers)


def unit_points(method: str, dimensions: int, size: int, seed: int) -> NDArray[np.float64]:
    from scipy.stats import qmc

    drawn = 2 ** math.ceil(math.log2(size)) if method == "Sobol" else size
    points: NDArray[np.float64] = getattr(qmc, method)(dimensions, seed=seed).random(drawn)
    return points[:size]


def require_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number above 0, not {value!r}.")
    if int(value) < 1:
        raise ValueError(f"{name} must be a whole number above 0, not {value!r}.")
    return int(value)


def require_room(scenarios: int, replications: int, columns: int) -> None:
    runs = scenarios * replications
    if runs > MOST_RUNS or runs * columns > MOST_CELLS:
        raise ValueError(
            f"This design is too large: {scenarios:,} × {replications:,} scenarios and "
            f"replications make {runs:,} runs, in a table of {columns:,} columns. The limits are "
            f"{MOST_RUNS:,} runs and {MOST_CELLS:,} cells. For many params, take a "
            "latin_hypercube() or sobol() sample in place of the grid."
        )


@frozen
class Expression:
    """Stands for a value that can only travel together with its model."""

    number: int
    text: str


@dataclass
class Design:
    """Each scenario has a code for each name: the position of its value, or -1 if it has none."""

    levels: dict[str, list[Any]]
    codes: NDArray[np.int32]
    labels: list[str] | None = None
    expressions: list[Any] = field(default_factory=list)
    defaults: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.codes)

    def values(self, scenario: int) -> dict[str, Any]:
        pairs = zip(self.levels.items(), self.codes[scenario].tolist(), strict=True)
        return {name: levels[code] for (name, levels), code in pairs if code >= 0}

    def columns(self) -> dict[str, NDArray[Any]]:
        """What a table shows of each scenario."""
        columns = {"scenario": np.array(self.labels, dtype=object)} if self.labels else {}
        for codes, (name, levels) in zip(self.codes.T, self.levels.items(), strict=True):
            shown = [level.text if isinstance(level, Expression) else level for level in levels]
            columns[name] = as_column(shown + [self.defaults[name]] * int(codes.min() < 0))[codes]
        return columns

    def index(self) -> pd.Index[Any]:
        import pandas as pd

        columns = self.columns()
        if not columns:
            return pd.RangeIndex(len(self), name="scenario")
        if self.labels or len(columns) == 1:
            name = next(iter(columns))
            return pd.Index(columns[name], name=name, tupleize_cols=False)
        return pd.MultiIndex.from_arrays(list(columns.values()), names=list(columns))

    def describe(self, scenario: int) -> str:
        if self.labels:
            return self.labels[scenario]
        shown = [f"{name}={show(value)}" for name, value in self.values(scenario).items()]
        return ", ".join(shown) or "the model as it is"

    def select(self, wanted: Any) -> list[int]:
        """The scenarios with this label, or with these values."""
        if wanted is None:
            return list(range(len(self)))
        if isinstance(wanted, str) and self.labels:
            if wanted not in self.labels:
                raise ValueError(
                    f"There is no scenario '{wanted}'. {suggestion(wanted, self.labels)}"
                )
            return [self.labels.index(wanted)]
        if not isinstance(wanted, Mapping) and len(self.levels) == 1:
            wanted = dict.fromkeys(self.levels, wanted)
        if not isinstance(wanted, Mapping):
            example = self.labels[0] if self.labels else self.values(0)
            raise TypeError(f"Name a scenario as in {example!r}, not as {wanted!r}.")
        columns, is_chosen = self.columns(), np.ones(len(self), dtype=bool)
        for name, value in wanted.items():
            if name not in columns:
                raise ValueError(f"'{name}' is not varied. {suggestion(name, columns)}")
            value = plain(value)
            is_chosen &= [_is_same(value, other) for other in columns[name].tolist()]
        if not is_chosen.any():
            raise ValueError(f"There is no scenario with {dict(wanted)}.")
        return np.flatnonzero(is_chosen).tolist()

    def groups(self, ignoring: Iterable[str]) -> list[list[int]]:
        """The scenarios that agree in all other params."""
        columns, ignored = self.columns(), set(ignoring)
        others = [columns[name].tolist() for name in self.levels if name not in ignored]
        groups: dict[tuple[Any, ...], list[int]] = {}
        for scenario in range(len(self)):
            groups.setdefault(tuple(column[scenario] for column in others), []).append(scenario)
        return list(groups.values())


def _is_same(value: Any, other: Any) -> bool:
    """``0.3`` finds the value that `numpy.linspace` made of it."""
    if isinstance(value, float) and isinstance(other, float):
        return math.isclose(value, other, rel_tol=1e-14)
    return bool(value == other)


def show(value: Any) -> str:
    if isinstance(value, Expression):
        return value.text
    if isinstance(value, tuple):
        return f"[{', '.join(map(show, value[:6]))}{', …' * (len(value) > 6)}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def as_column(values: Sequence[Any]) -> NDArray[Any]:
    """Truths, whole numbers, numbers with NaN for None, or else objects."""
    kinds = set(map(type, values))
    if kinds in ({bool}, {int}):
        return np.array(values)
    if kinds <= {bool, int, float, type(None)}:
        return np.array(values, dtype=float)
    return np.fromiter(values, dtype=object, count=len(values))


def plain(value: Any) -> Any:
    """As numbers, strings and tuples, where it can be."""
    if isinstance(value, Mode):
        return label(value).rpartition(".")[2]
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Sized) and not isinstance(value, Mapping | set | frozenset):
        items: Any = value
        return plain(items.item()) if getattr(items, "ndim", 1) == 0 else tuple(map(plain, items))
    return value


def read_design(model: Model, vary: Any, replications: int) -> Design:
    """Refuses what is wrong with any name or value."""
    if isinstance(vary, Sample):
        axes = require_bounds(read_axes(model, vary.ranges, vary.integers))
        require_room(vary.size, replications, len(axes))
        points = unit_points(vary.method, len(axes), vary.size, vary.seed).tolist()
        vary = [
            {a.name: a.value(a.at_share(x)) for a, x in zip(axes, p, strict=True)} for p in points
        ]
    if "pandas" in sys.modules and isinstance(vary, sys.modules["pandas"].DataFrame):
        require_room(len(vary), replications, len(vary.columns))
        design = _of_frame(vary)
    elif vary is None or (isinstance(vary, Mapping) and not _is_of_scenarios(vary)):
        design = _grid(vary or {}, replications)
    elif isinstance(vary, Mapping):
        design = _table(list(vary.values()), [str(name) for name in vary])
    elif isinstance(vary, Sequence) and all(isinstance(row, Mapping) for row in vary):
        design = _table(vary, None)
    else:
        raise TypeError(
            "vary= takes {name: values} for a grid, a table of scenarios, or a latin_hypercube() "
            f"or sobol() sample, not {repr(vary)[:60]}."
        )
    _check(model, design)
    return design


def _is_of_scenarios(vary: Mapping[Any, Any]) -> bool:
    return bool(vary) and all(isinstance(row, Mapping) for row in vary.values())


def _grid(vary: Mapping[str, Any], replications: int) -> Design:
    lists: dict[str, Any] = {}
    for name, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise TypeError(
                f"vary= needs a list of values for '{name}', not {repr(values)[:60]}. For one "
                "value, put it in brackets, or set it on the model."
            )
        if isinstance(values, range):  # len() cannot count the longest
            require_room((values.stop - values.start) // values.step, replications, 1)
        values = sorted(values) if isinstance(values, set | frozenset) else values
        lists[name] = values if isinstance(values, Sized) else list(islice(values, MOST_RUNS + 1))
        if len(lists[name]) == 0:
            raise ValueError(f"vary= has an empty list for '{name}'. Give it at least one value.")
    sizes = [len(values) for values in lists.values()]
    scenarios = math.prod(sizes)
    require_room(scenarios, replications, len(lists))
    codes, rest = np.empty((scenarios, len(sizes)), dtype=np.int32), np.arange(scenarios)
    for column in reversed(range(len(sizes))):
        rest, codes[:, column] = np.divmod(rest, sizes[column])
    return Design({name: [plain(v) for v in values] for name, values in lists.items()}, codes)


def _of_frame(frame: pd.DataFrame) -> Design:
    if twice := frame.columns[frame.columns.duplicated()].tolist():
        raise ValueError(f"The table of scenarios has {listing(twice)} twice.")
    frame = frame.set_index("scenario") if "scenario" in frame else frame
    rows = [
        {name: value for name, value, is_given in zip(frame, row, given, strict=True) if is_given}
        for row, given in zip(
            frame.astype(object).to_numpy(), frame.notna().to_numpy(), strict=True
        )
    ]
    is_named = frame.index.name == "scenario" or all(isinstance(x, str) for x in frame.index)
    return _table(rows, [str(name) for name in frame.index] if is_named else None)


def _table(rows: Sequence[Mapping[Any, Any]], labels: list[str] | None) -> Design:
    if not rows:
        raise ValueError("vary= has an empty table. Give it at least one scenario.")
    if labels and len(set(labels)) < len(labels):
        raise ValueError("Two scenarios have the same name. Rename one.")
    levels: dict[str, list[Any]] = {name: [] for row in rows for name in row}
    codes = np.full((len(rows), len(levels)), -1, dtype=np.int32)
    for column, (name, values) in enumerate(levels.items()):
        for scenario, row in enumerate(rows):
            if name in row:
                codes[scenario, column] = len(values)
                values.append(plain(row[name]))
    return Design(levels, codes, labels)


def _check(model: Model, design: Design) -> None:
    root = specify(model)
    for name, levels in design.levels.items():
        path = varied_path(root, name)
        design.defaults[name] = _shown(own_value(root, path))
        for code in _telling(levels):
            value = levels[code]
            term = specify(model(**{name: value})).values[path]
            if not isinstance(value, int | float | str | tuple):
                levels[code] = Expression(len(design.expressions), formula(term))
                design.expressions.append(value)


def _telling(levels: list[Any]) -> list[int]:
    """The positions of the values to check. If two numbers will do, so will those between."""
    numeric = [code for code, v in enumerate(levels) if isinstance(v, int | float) and v == v]
    ends = [pick(numeric, key=levels.__getitem__) for pick in (min, max) if numeric]
    texts = {value: code for code, value in enumerate(levels) if isinstance(value, str)}
    rest = set(range(len(levels))).difference(numeric)
    return [*ends, *texts.values(), *sorted(c for c in rest if not isinstance(levels[c], str))]


def _shown(term: terms.Term | None) -> Any:
    if isinstance(term, sympy.Number):
        return int(term) if term.is_Integer else float(term)
    if isinstance(term, terms.Text | terms.PerMember):
        return plain(term.value)
    if term in (sympy.true, sympy.false):
        return bool(term)
    return None if term is None else formula(term)
