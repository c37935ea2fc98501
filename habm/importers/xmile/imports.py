"""The files from which a model takes values before each run."""

from pathlib import Path

from habm.formalism.errors import ModelError
from habm.formalism.expressions import Formula
from habm.formalism.functions import maximum, now
from habm.importers.data.files import read_grid
from habm.importers.data.grids import Grid
from habm.importers.equations.arithmetic import constant
from habm.importers.equations.draft import Cell, Draft
from habm.importers.equations.neighbours import columns_in, label_key, neighbour, series_in
from habm.importers.equations.tables import Table
from habm.importers.xmile.document import Element


def apply(root: Element, draft: Draft, folder: Path) -> None:
    """What was imported on demand is in the model's equations already."""
    for link in root.all("data", "import"):
        if link.get("enabled").lower() != "false" and link.get("frequency") != "on_demand":
            name = link.get("resource").removeprefix("r../")  # Stella's mark of a relative path
            try:
                grid = read_grid(neighbour(folder, name), link.get("worksheet") or None)
                _take(grid, link.get("orientation") == "horizontal", draft)
            except ModelError as error:
                raise ModelError(
                    f"The model has an <import>. {error.problem}", link.location
                ) from None


def _take(grid: Grid, is_across: bool, draft: Draft) -> None:
    cells = {label_key(cell.label): cell for cell in draft.cells.values() if cell.label}
    columns = columns_in(grid, is_across)
    is_series = next(iter(columns), "") == "time"
    for name in list(columns)[is_series:]:
        if name not in cells:
            raise ModelError(
                f"{grid.name} has '{name}', which is no variable of the model, or is a whole array."
            )
    if is_series:
        for name, series in series_in(grid, is_across).items():
            _follow(draft.defined(cells[name]), series)
    else:
        for name, values in columns.items():
            _set(draft.defined(cells[name]), [value for value in values if value is not None])


def _follow(cell: Cell, series: Table) -> None:
    if cell.sort != "flow" and not cell.is_constant:
        raise cell.mistake("gets a series, but is neither a constant nor a flow.")
    cell.sort, cell.is_constant = "flow" if cell.sort == "flow" else "aux", False
    _give(cell, series.at(now))


def _set(cell: Cell, values: list[float]) -> None:
    if len(values) > 1 or cell.table or cell.is_constant and cell.sort != "param":
        raise cell.mistake("gets a list of values, or one that decides the model's structure.")
    if values:
        _give(cell, constant(values[0]))


def _give(cell: Cell, value: Formula) -> None:
    """A flow that goes one way still does."""
    cell.value = maximum(value, 0) if cell.sort == "flow" and cell.is_non_negative else value
