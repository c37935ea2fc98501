"""Writes the samples of a run, or the runs of an experiment, as CSV, Parquet or a workbook."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from habm.cli.outputs import SHEET_ROWS
from habm.experiments import Results
from habm.files import suffix_of
from habm.simulation.history import Array
from habm.simulation.run import Run

FORMAT_VERSION = 1

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n")
_SHEET_COLUMNS, _CELL_CHARACTERS = 16_384, 32_767


def write_run(run: Run, path: Path) -> None:
    table = run.to_frame().reset_index()
    table["time"] = _without_noise(run.time)
    if suffix_of(path) == "parquet":  # a column has one type, so one that mixes them becomes text
        table = table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), "string"))
    about = {"model": run.model_name, "seed": run.seed, "time_unit": run.time_unit}
    _write({"samples": table}, about, path)


def write_results(results: Results, path: Path) -> None:
    table = results.to_frame()
    for name in table.columns[table.dtypes == np.dtype(object)]:
        given = table[name].dropna()
        is_lists = all(np.ndim(v) == 1 and np.asarray(v).dtype.kind in "if" for v in given)
        keeps_lists = is_lists and suffix_of(path) == "parquet"
        table[name] = table[name].map(_as_floats if keeps_lists else _as_text, na_action="ignore")
    tables = {"runs": table}
    if suffix_of(path) == "xlsx":
        tables["summary"] = results.summary().reset_index(allow_duplicates=True)
    _write(tables, {"model": results.model_name, "seed": results.seed}, path)


def _write(tables: dict[str, pd.DataFrame], about: dict[str, Any], path: Path) -> None:
    """Only a workbook holds more than one table."""
    about, (table, *_) = {"format_version": FORMAT_VERSION} | about, tables.values()
    match suffix_of(path):
        case "csv":
            _write_csv(table, path)
        case "parquet":
            _write_parquet(table, about, path)
        case _:
            _write_workbook(tables, about, path)


def _without_noise(times: Array) -> Array:
    """``start + k * dt`` is good to 15 digits of the largest time, and no further."""
    largest = np.abs(times).max(initial=0) or 1
    decimals = 14 - math.floor(math.log10(largest))
    rounded = np.array([round(time, decimals) for time in times.tolist()]) + 0.0  # never -0.0
    return rounded if np.all(np.diff(rounded) > 0) else times


def _as_floats(value: Any) -> Any:
    return np.asarray(value, dtype=float)


def _as_text(value: Any) -> str:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(_without_formula)
    table.rename(columns=_without_formula).to_csv(
        path, index=False, encoding="utf-8", lineterminator="\n"
    )


def _without_formula(value: object) -> object:
    """An apostrophe keeps a spreadsheet from reading a string as a formula."""
    if not isinstance(value, str):
        return value
    text = value.replace("\r\n", "\n").replace("\r", "\n")  # a bare \r would go unquoted
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def _write_parquet(table: pd.DataFrame, about: dict[str, Any], path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    arrow = pa.Table.from_pandas(table, preserve_index=False)
    metadata = arrow.schema.metadata | {b"habm": json.dumps(about).encode()}
    parquet.write_table(arrow.replace_schema_metadata(metadata), path)


def _write_workbook(tables: dict[str, pd.DataFrame], about: dict[str, Any], path: Path) -> None:
    """Each cell is written as what it is, so no string becomes a formula, a link or a number."""
    import xlsxwriter

    sheets = {name: [tuple(t), *t.itertuples(index=False)] for name, t in tables.items()}
    sheets["about"] = [(name, str(value)) for name, value in about.items()]
    with open(path, "wb") as file, xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            if len(rows) > SHEET_ROWS or len(rows[0]) > _SHEET_COLUMNS:
                raise ValueError(f"The table of {name} is too large for a sheet. Write .parquet.")
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(int(name in tables), 0)
            for row, cells in enumerate(rows):
                for column, value in enumerate(cells):
                    _write_cell(sheet, row, column, value)
            sheet.autofit(300)


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int | float) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif value is not None and value == value:  # NaN is an empty cell
        text = str(value) if isinstance(value, float) else _as_text(value)
        if len(text) > _CELL_CHARACTERS:
            raise ValueError(
                f"A cell cannot hold {len(text):,} characters. Write .parquet or .csv."
            )
        sheet.write_string(row, column, text)
