"""The one way in for a table: a text file, a workbook or a DataFrame becomes grids of cells."""

import os
from collections.abc import Mapping
from typing import Any

from habm.files import AnyPath, require_file
from habm.formalism.errors import ModelError, here
from habm.importers.data.delimited import read_delimited
from habm.importers.data.grids import Grid, as_cell, require_room
from habm.importers.data.text import read_bytes
from habm.importers.data.workbooks import is_workbook, read_sheets

WORKBOOK_FORMATS = ("xlsx", "xlsm", "xls")
_FORMATS = ("csv", "tsv", "tab", "txt", *WORKBOOK_FORMATS)


def read_grid(
    path: AnyPath,
    sheet: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Grid:
    """The cells of a text file, or of one sheet: by default the first."""
    grid = read_grids(path, sheet, separator, encoding)[0]
    grid.require_legible(cell for row in grid.rows for cell in row)
    return grid


def read_grids(
    path: AnyPath, sheet: str | None, separator: str | None, encoding: str | None
) -> list[Grid]:
    """The content tells the format, since many a file called .xls is text."""
    _require(path)
    raw, name = read_bytes(path), os.fspath(path)
    if is_workbook(raw):
        return read_sheets(raw, name, sheet)
    if sheet is not None:
        raise ModelError(f"{name} is not a workbook, so it has no sheet {sheet!r}.")
    return [read_delimited(raw, name, separator, encoding)]


def locate(path: AnyPath) -> str:
    """A relative path starts at the user's Python file, or at the working folder."""
    given = os.path.expanduser(path)
    beside = os.path.join(os.path.dirname(here().file), given)
    found = [each for each in (given, beside) if os.path.exists(each)]
    if len(found) == 2 and not os.path.samefile(*found):
        raise ModelError(
            f"{given} could be {os.path.abspath(given)} or {os.path.abspath(beside)}. Give its "
            "full path."
        )
    if not found and os.path.abspath(given) != os.path.abspath(beside):
        _require(given, beside)
    return found[0] if found else given


def _require(path: AnyPath, also: AnyPath | None = None) -> None:
    """A missing file is a mistake in the model that names it."""
    try:
        require_file(path, _FORMATS, also)
    except OSError as error:
        raise ModelError(str(error)) from None


def grid_of_frame(source: Any) -> Grid:
    """Its first row is the header, so that the others have the numbers that ``iloc`` takes."""
    import pandas as pd

    if not isinstance(source, pd.DataFrame | pd.Series | Mapping):
        raise ModelError(
            "Data needs the path of a file, a DataFrame or a dict of columns, not a value of type "
            f"{type(source).__name__}."
        )
    try:
        frame = source.to_frame() if isinstance(source, pd.Series) else pd.DataFrame(source)
    except (ValueError, TypeError):
        raise ModelError("Data needs a list for each column, all of one length.") from None
    name, index = "the DataFrame", frame.index
    require_room(name, len(frame), frame.size)
    columns = [(str(title), values) for title, values in frame.items()]
    titles = {title for title, _ in columns}
    for level, title in enumerate(index.names):
        is_time = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
        title = str(title or ("time" if is_time and "time" not in titles else "index"))
        if title not in titles and (index.names[level] or not isinstance(index, pd.RangeIndex)):
            columns.append((title, index.get_level_values(level).to_series()))

    def cells(values: Any) -> list[Any]:
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.start_time
        pairs = zip(values.tolist(), values.isna().tolist(), strict=True)
        return [None if is_missing else as_cell(value) for value, is_missing in pairs]

    rows = zip(*([title, *cells(values)] for title, values in columns), strict=True)
    return Grid(name, [*map(list, rows)], first=-1)
