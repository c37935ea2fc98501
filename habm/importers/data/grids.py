"""The cells of a file or a sheet, just where they stand."""

import math
import numbers
import unicodedata
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import cached_property
from itertools import zip_longest
from typing import Any, TypeAlias

import numpy as np
from attrs import field, frozen

from habm.formalism.errors import ModelError
from habm.importers.data.numerals import ambiguity, is_blank, marks_shown, read_numeral

MOST_CELLS = 10_000_000
MOST_ROWS = 2_000_000
_SAMPLED = 2000  # rows that are asked for the file's decimal mark
_UNSEEN = str.maketrans("\xa0\u202f", "  ", "\u200b\ufeff")

Cell: TypeAlias = None | str | int | float | bool | datetime | timedelta
Range: TypeAlias = tuple[int, int, int, int]  # top, left, bottom and right, all within it


@frozen(eq=False, slots=False, repr=False)
class Grid:
    """Rows and columns count from 0 here. Text is stripped, and an empty cell is None."""

    name: str
    rows: list[list[Cell]]
    ranges: Mapping[str, Range] = field(factory=dict)  # by their names, in lower case
    separator: str | None = None  # of a text file
    is_page_assumed: bool = False  # whether its encoding was taken to be the Western code page
    page_doubt: str | None = None  # why only its ASCII is known, and the rest is U+FFFD
    first: int = 1  # the number by which the user knows its first row

    @property
    def is_file(self) -> bool:
        return self.first == 1

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    def require_legible(self, cells: Iterable[Cell]) -> None:
        """The code page matters only once text that depends on it is used."""
        if self.page_doubt and any(isinstance(cell, str) and "\ufffd" in cell for cell in cells):
            raise ModelError(self.page_doubt)

    def cell(self, row: int, column: int) -> Cell:
        is_inside = 0 <= row < len(self.rows) and 0 <= column < len(self.rows[row])
        return self.rows[row][column] if is_inside else None

    def number(self, row: int, column: int) -> float | None:
        """None if the cell is blank."""
        cell, problem = self.cell(row, column), "is not a number"
        if is_blank(cell):
            return None
        if isinstance(cell, int | float) and math.isfinite(cell):
            return float(cell)
        if isinstance(cell, str) and (numeral := read_numeral(cell)).values:
            if not numeral.is_ambiguous:
                return next(iter(numeral.values.values()))
            if mark := self.decimal_mark(cell):
                return numeral.values[mark]
            problem = ambiguity(numeral)
        place = f"cell {letters(column)}{row + self.first}"
        raise ModelError(f"{self.name}, {place}: {quoted(cell)} {problem}.")

    def decimal_mark(self, text: str) -> str | None:
        """The mark with which to read a text such as 1,234, if the rest of the file tells."""
        if len(self._marks) == 1:
            return next(iter(self._marks))
        return "." if self.separator == "," and "," not in text and not self._marks else None

    @cached_property
    def _marks(self) -> set[str]:
        """Only columns that mostly hold numbers have a say."""
        marks: set[str] = set()
        sample = [row[:200] for row in self.rows[:_SAMPLED]]
        for column in zip_longest(*sample):
            texts = [cell for cell in column if isinstance(cell, str) and not is_blank(cell)]
            numerals = [numeral for numeral in map(read_numeral, texts) if numeral.values]
            if 2 * len(numerals) >= len(texts):
                marks.update(marks_shown(numerals))
        return marks


def require_room(name: str, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise ModelError(
            f"{name} is too large. The limits are {MOST_ROWS:,} rows and {MOST_CELLS:,} cells."
        )


def as_cell(value: Any) -> Cell:
    if value is None or isinstance(value, int | float | datetime | timedelta):
        return value
    if isinstance(value, np.bool_ | np.integer):
        return int(value)
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    if isinstance(value, date):
        return datetime.combine(value, time())
    if isinstance(value, time):
        return datetime.combine(date.min, value, None) - datetime.min
    return tidy(str(value))


def tidy(text: str) -> str | None:
    """Without differences that nobody can see, such as the two ways to store an accent."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_UNSEEN))
    return text.strip() or None


def letters(column: int) -> str:
    """A column as a spreadsheet names it."""
    rest, last = divmod(column, 26)
    return (letters(rest - 1) if rest else "") + chr(ord("A") + last)


def as_text(cell: Cell) -> str:
    """A number or a date as it would stand in a CSV file."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)


def quoted(cell: Cell) -> str:
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
