"""Reads the observed series that a model is calibrated to, and their standard errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from habm.formalism.errors import suggestion
from habm.simulation.history import Array

if TYPE_CHECKING:
    import pandas as pd


def read_observed(observed: Any, sigma: Mapping[str, Any]) -> tuple[pd.DataFrame, Array]:
    """A column for each series, in order of time, and what each residual is divided by."""
    import pandas as pd

    own_times = {}  # of the series that came with their own, in the order given
    if isinstance(observed, Mapping) and "time" not in observed:
        series = {name: _series(name, given) for name, given in observed.items()}
        own_times = {name: each.index for name, each in series.items()}
        frame = pd.DataFrame(series)
    else:
        frame = _frame(observed)
    if frame.index.dtype.kind not in "iuf" or not np.isfinite(frame.index).all():
        raise ValueError("The times of the observations must be finite numbers, in model time.")
    data: pd.DataFrame = frame.astype(float).set_axis(frame.index.astype(float).rename("time"))
    if np.isinf(data.to_numpy()).any() or data.empty or not data.notna().any().all():
        raise ValueError("Each observed series needs at least one value, and none infinite.")
    scales: dict[Any, Any] = {
        name: data[name].std(ddof=0) or data[name].abs().max() or 1 for name in data.columns
    }
    for name, given in sigma.items():
        if name not in scales:
            raise ValueError(
                f"sigma= has '{name}', which is not observed. {suggestion(name, scales)}"
            )
        scales[name] = _errors(data[name], given, own_times.get(name, data.index))
    order = np.argsort(data.index.to_numpy(), kind="stable")
    columns = [np.broadcast_to(scale, len(data)) for scale in scales.values()]
    return data.iloc[order], np.transpose(columns)[order]


def _series(name: str, given: Any) -> pd.Series[Any]:
    import pandas as pd

    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 1:
        return pd.Series(np.asarray(given[1]), np.asarray(given[0]))
    if not isinstance(given, pd.Series | Mapping):
        raise TypeError(f"The series '{name}' has no times. Give it as (times, values).")
    series: pd.Series[Any] = pd.Series(given)
    return series


def _frame(observed: Any) -> pd.DataFrame:
    import pandas as pd

    if isinstance(observed, pd.Series) and observed.name is not None:
        observed = observed.to_frame()
    frame = pd.DataFrame(dict(observed)) if isinstance(observed, Mapping) else observed
    if not isinstance(frame, pd.DataFrame):
        raise TypeError("observed must be a DataFrame indexed by time, or {name: (times, values)}.")
    if "time" in frame:
        return frame.set_index("time")
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name != "time":
        raise ValueError(
            "The observations have no times. Give them a column or an index called 'time'."
        )
    return frame


def _errors(values: pd.Series[Any], given: Any, own_times: pd.Index[Any]) -> Array:
    """One for each of the values. A list goes with the times as they were given."""
    import pandas as pd

    if isinstance(given, Mapping):
        given = pd.Series(given)
    elif not isinstance(given, pd.Series) and np.shape(given) == own_times.shape:
        given = pd.Series(given, own_times)
    if isinstance(given, pd.Series) and not given.index.equals(values.index):
        given = given.reindex(values.index)
    errors = np.asarray(given, dtype=float)
    if errors.shape not in ((), values.shape) or not ((errors > 0) | values.isna()).all():
        raise ValueError(
            f"sigma= needs a number above 0 for '{values.name}', or one for each time."
        )
    return errors
