"""The files that a model names."""

import re
from pathlib import Path

from habm.formalism.errors import ModelError
from habm.importers.data.grids import Grid, as_text, quoted
from habm.importers.equations.syntax import key_of
from habm.importers.equations.tables import Table


def neighbour(folder: Path, name: str) -> Path:
    """As on Windows, where most models are made: either slash will do, and any letter case."""
    name = name.strip().replace("\\", "/")
    if name.startswith("//") or "://" in name:
        raise ModelError(
            f"{name} is on a network, and habm fetches nothing. Put it beside the model."
        )
    path = folder / name
    try:
        if not path.exists() and path.parent.is_dir():
            alike = [
                each for each in path.parent.iterdir() if each.name.lower() == path.name.lower()
            ]
            return alike[0] if len(alike) == 1 else path
    except (OSError, ValueError):
        raise ModelError(f"{name[:80]!r} cannot be the name of a file.") from None
    return path


def label_key(label: str) -> str:
    """The same for each way to write ``Birth Rate[north, young]``."""
    return re.sub(r" ?([\[\],.]) ?", r"\1", key_of(label.replace('"', "")))


def columns_in(grid: Grid, is_across: bool) -> dict[str, list[float | None]]:
    """The numbers under each heading, or to the right of it."""
    rows = [n for n, row in enumerate(grid.rows) if any(cell is not None for cell in row)]
    width = range(grid.width)
    lines = (
        [[(r, c) for c in width] for r in rows]
        if is_across
        else [[(r, c) for r in rows] for c in width]
    )
    columns: dict[str, list[float | None]] = {}
    for line in lines:
        if line and (heading := as_text(grid.cell(*line[0]))):
            numbers = [grid.number(*place) for place in line[1:]]
            if columns.setdefault(label_key(heading), numbers) != numbers:
                raise ModelError(f"{grid.name} has {quoted(heading)} twice, with different values.")
    return columns


def series_in(grid: Grid, is_across: bool | None = None) -> dict[str, Table]:
    """The first row or column is the time."""
    if is_across is None:
        is_across = not any(letter.isalpha() for letter in as_text(grid.cell(0, 1)))
    times, *rest = columns_in(grid, is_across).items() or [("", [])]
    series = {
        key: Table.of(
            (t, y) for t, y in zip(times[1], values, strict=True) if t is not None and y is not None
        )
        for key, values in rest
    }
    return {key: table for key, table in series.items() if table.xs}
