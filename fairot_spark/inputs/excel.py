"""Excel workbooks. Spark has no reader for them, and a sheet is small enough for the driver."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from datetime import datetime, time
from itertools import islice
from typing import Any

import openpyxl
import pyarrow as pa

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError, listed, quoted, suggestion
from fairot_spark.base.text import as_text, fold, tidy
from fairot_spark.inputs.files import File
from fairot_spark.inputs.sniff import header_row, take_off_totals


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return as_text(value) or ""


def _rows(sheet: Any, most: int | None = None) -> list[list[str]]:
    sheet.reset_dimensions()  # other programs often record a wrong size
    rows = ([_text(cell) for cell in row] for row in sheet.iter_rows())
    return list(islice((row for row in rows if any(cell.strip() for cell in row)), most))


def _choose_sheet(book: Any, name: str | None, file: File, wanted: Collection[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        for title, sheet in sheets.items():
            if fold(title) == fold(name):
                return sheet
        raise InputError(f"{quoted(file.path)} has no sheet {quoted(name)}. {suggestion(name, sheets)}")
    found = {
        title: (header_row(_rows(sheet, 50), wanted)[1], sheet.sheet_state == "visible")
        for title, sheet in sheets.items()
    }
    best = [title for title in found if found[title] == max(found.values())]
    if len(best) > 1 and found[best[0]][0]:
        raise InputError(
            f"Sheets {listed(best)} of {quoted(file.path)} could all be meant. Pick one with --sheet."
        )
    return sheets[best[0]]


def _read_sheet(file: File, sheet: str | None, wanted: Collection[str]) -> tuple[pa.Table, list[str]]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(file.head(file.size)), read_only=True, data_only=True)
            rows = _rows(_choose_sheet(book, sheet, file, wanted))
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError(
            f"{quoted(file.path)} is not an xlsx workbook ({error}). Save it again, without a password."
        ) from None
    if not rows:
        raise InputError(f"The sheet in {quoted(file.path)} is empty.")
    index, _ = header_row(rows, wanted)
    header = rows[index]
    body = [row for row in rows[index + 1 :] if row != header]
    _, notes = take_off_totals(body, file.path)
    named = [(i, tidy(name)) for i, name in enumerate(header) if name.strip()]
    columns = [
        pa.array([(row[i].strip() or None) if i < len(row) else None for row in body], pa.string())
        for i, _ in named
    ]
    return pa.table(columns, names=[name for _, name in named]), notes


def read_excel(files: list[File], sheet: str | None, wanted: Collection[str]) -> tuple[pa.Table, list[str]]:
    if sum(file.size for file in files) > limits.EXCEL_BYTES:
        raise InputError(
            f"Excel input is limited to {limits.EXCEL_BYTES >> 20} MB. Save it as CSV or Parquet."
        )
    tables, notes = zip(*(_read_sheet(file, sheet, wanted) for file in files))
    united = tables[0] if len(tables) == 1 else pa.concat_tables(tables, promote_options="default")
    return united, [note for own in notes for note in own]
