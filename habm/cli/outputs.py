"""Checks, before any work is done, that a command will be able to write its files."""

from collections.abc import Sequence
from pathlib import Path

from habm import extras
from habm.files import format_of, require_writable, suffix_of

SHEET_ROWS = 1_048_576
_TABLE_WRITERS = {"parquet": "pyarrow", "xlsx": "xlsxwriter"}


def target(path: Path, formats: Sequence[str], what: str) -> Path:
    """The path in full, since the model's file may change the working folder."""
    format_of(path, formats, what)
    require_writable(path)
    return path.absolute()


def table_target(path: Path) -> Path:
    checked = target(path, ["csv", *_TABLE_WRITERS], "a table")
    if writer := _TABLE_WRITERS.get(suffix_of(path)):
        extras.require(writer, f"--out {path}")
    return checked
