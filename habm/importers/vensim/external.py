"""What a model reads from other files: constants, series, subscripts and exported datasets."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

from habm.files import suffix_of
from habm.formalism.errors import Location, ModelError, warn
from habm.importers.data.files import WORKBOOK_FORMATS, read_grid
from habm.importers.data.grids import Grid, Range, as_text, letters, quoted
from habm.importers.data.numerals import is_blank
from habm.importers.equations.neighbours import neighbour, series_in
from habm.importers.equations.syntax import Call, Name, Node, Text
from habm.importers.equations.tables import Table
from habm.importers.vensim.file import File

_GET = re.compile("get (?:xls|direct) (constants|data|lookups|subscript)")
_CELL = re.compile(r"([a-z]{1,3})?(\d{1,7})?")
_ARGUMENTS = {"constants": 3, "data": 4, "lookups": 4, "subscript": 5}


def sort_read(node: Node) -> str | None:
    """What it gets, if it is a call of one of the GET DIRECT or GET XLS functions."""
    found = isinstance(node, Call) and _GET.fullmatch(node.function.key)
    return found[1] if found else None


class Sources:
    def __init__(self, file: File, path: Path) -> None:
        self.folder, self.datasets = path.parent, ",".join(file.setting(13)).split(",")
        pairs = (line.partition("=") for line in file.setting(30))
        self.tags = {tag.lower(): name for tag, _, name in pairs}
        self.texts = {e.left.key: e.right for e in file.main.equations if e.sort == "text"}
        self._grids: dict[tuple[str, str], Grid] = {}
        self._exported: dict[str, Table] | None = None

    @contextmanager
    def _reading(
        self, call: Call, sorts: Sequence[str], subject: str, location: Location
    ) -> Iterator[tuple[Grid, list[str]]]:
        """The sheet that it names, and its other arguments. It must get one of these sorts."""
        try:
            given = [self.texts.get(a.key) if isinstance(a, Name) else a for a in call.arguments]
            texts = [each.value for each in given if isinstance(each, Text)]
            if (sort := sort_read(call)) is None:
                raise ModelError("habm cannot import that function.")
            if sort not in sorts:
                raise ModelError(f"That gets {sort.upper()}, which cannot stand here.")
            if not len(texts) == len(given) == (count := _ARGUMENTS[sort]):
                raise ModelError(f"It takes {count} texts in single quotes.")
            yield self._grid(*texts[:2]), texts[2:]
        except ModelError as error:
            raise ModelError(
                f"{subject} calls {call.function.text.upper()}. {error.problem}", location
            ) from None

    def _grid(self, name: str, tab: str) -> Grid:
        if (name, tab) not in self._grids:
            path = neighbour(self.folder, self.tags.get(name.lower(), name))
            if suffix_of(path) in WORKBOOK_FORMATS:
                grid = read_grid(path, sheet=tab or None)
            else:
                grid = read_grid(path, separator=tab if len(tab) == 1 else None)
            self._grids[name, tab] = grid
        return self._grids[name, tab]

    def constants(
        self, call: Call, shape: Sequence[int], position: int, subject: str, location: Location
    ) -> float:
        """The last range runs across and the one before it down. A star swaps the two."""
        with self._reading(call, ["constants"], subject, location) as (grid, (cell,)):
            top, left, *_ = _place(grid, cell.removesuffix("*"))
            down, across = divmod(position, shape[-1] if shape else 1)
            row, column = (
                (top + across, left + down) if cell.endswith("*") else (top + down, left + across)
            )
            if (value := grid.number(row, column)) is None:
                raise ModelError(f"{grid.name} has no number in cell {letters(column)}{row + 1}.")
            return value

    def series(self, call: Call, position: int, subject: str, location: Location) -> Table:
        """Its times are in a row, a column or a named range. A gap in the values is passed over."""
        with self._reading(call, ["data", "lookups"], subject, location) as (grid, (axis, cell)):
            top, left, *_ = _place(grid, cell)
            times: Iterator[tuple[int, int]]
            if named := grid.ranges.get(axis.strip().lower()):
                is_across = named[0] == named[2]
                times = _cells(named)
            else:
                row, column = _address(axis)
                if (row is None) is (column is None):
                    raise ModelError(f"'{axis}' is no row, column or named range of {grid.name}.")
                is_across = column is None
                last = grid.width if is_across else len(grid.rows)
                times = _cells(
                    (row, left, row, last)
                    if row is not None
                    else (top, column or 0, last, column or 0)
                )

            def number(place: tuple[int, int]) -> float | None:
                cell = grid.cell(*place)
                if isinstance(cell, str) and not is_blank(cell) and not any(map(str.isdigit, cell)):
                    warn(
                        f"{subject} passes over {quoted(cell)} in {grid.name}, as Vensim does.",
                        location,
                    )
                    return None
                return grid.number(*place)

            points = []
            for n, place in enumerate(times):
                at = (top + position, left + n) if is_across else (top + n, left + position)
                if (time := number(place)) is not None and (value := number(at)) is not None:
                    points.append((time, value))
            if not points:
                raise ModelError(f"{grid.name} has no values for it from '{cell}' on.")
            return Table.of(points)

    def subscripts(self, call: Call, location: Location) -> list[str]:
        reading = self._reading(call, ["subscript"], "A subscript range", location)
        with reading as (grid, (first, last, prefix)):
            top, left, bottom, right = _place(grid, first)
            if first.strip().lower() not in grid.ranges:
                row, column = _address(last)
                bottom = len(grid.rows) if row is None else min(row, len(grid.rows))
                right = grid.width if column is None else column
            texts = (as_text(grid.cell(*place)) for place in _cells((top, left, bottom, right)))
            return [prefix + text for text in texts if text]

    def exported(self, label_key: str) -> Table | None:
        """A .vdf file has no published format, so its export of the same name is read."""
        if self._exported is None:
            self._exported = {}
            stems = [PureWindowsPath(name.strip()).stem for name in self.datasets if name.strip()]
            for stem, suffix in itertools.product(stems, (".tab", ".csv")):
                if (path := neighbour(self.folder, stem + suffix)).is_file():
                    self._exported = series_in(read_grid(path)) | self._exported
        return self._exported.get(label_key)


def _address(text: str) -> tuple[int | None, int | None]:
    """The row and the column of B4, of which either may be left out."""
    found = _CELL.fullmatch(text.strip().lower().replace("$", ""))
    if not found:
        raise ModelError(f"'{text}' is neither a cell nor the name of a range on that sheet.")
    column = 0
    for letter in found[1] or "":
        column = 26 * column + ord(letter) - ord("a") + 1
    return int(found[2]) - 1 if found[2] else None, column - 1 if column else None


def _place(grid: Grid, text: str) -> Range:
    if named := grid.ranges.get(text.strip().lower()):
        return named
    row, column = _address(text)
    if row is None or column is None:
        raise ModelError(f"'{text}' is neither a cell nor the name of a range in {grid.name}.")
    return row, column, row, column


def _cells(area: Range) -> Iterator[tuple[int, int]]:
    top, left, bottom, right = area
    return itertools.product(range(top, bottom + 1), range(left, right + 1))
