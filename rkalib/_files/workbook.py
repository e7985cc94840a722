"""Excel's .xlsx workbooks, through openpyxl. A sheet is read as the table that its CSV would be."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from . import delimited, variables
from .variables import Entry, Request, Variable


def read(data: bytes, archive: zipfile.ZipFile, request: Request) -> Any:
    variables.room(sum(m.file_size for m in archive.infolist()) / 2, "Unpacking this file")
    # Headers and indices blur the shape of a sheet, so any sheet with numbers could be meant.
    any_sheet = Request("array", request.variable)
    with variables.parsing("Excel"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
        text = variables.choose(_sheets(data), any_sheet)
    request.variable = any_sheet.variable
    if "\0" in text:
        raise ValueError("A formula has no result yet. Open the workbook in Excel, and save it.")
    return delimited.table(text, request, separator="\t")


def _sheets(data: bytes) -> Iterator[Entry]:
    from openpyxl import load_workbook

    books = (load_workbook(io.BytesIO(data), True, data_only=on) for on in (True, False))
    for sheet, formulas in zip(*(book.worksheets for book in books), strict=True):
        sheet.reset_dimensions()  # some programs record them wrongly
        formulas.reset_dimensions()
        rows = [[*map(_spell, *pair)] for pair in zip(sheet.rows, formulas.values, strict=True)]
        shape = len(rows), max(map(len, rows), default=0)
        text = "\n".join("\t".join(row + [""] * (shape[1] - len(row))) for row in rows)
        numeric = re.search(r"(?m)(^|\t)[-(]?[\d\0]", text)
        yield sheet.title, Variable(shape, partial(str, text)) if numeric else "text"


def _spell(cell: Any, formula: Any) -> str:
    """Spell a cell as text. A formula that has no stored result becomes a NUL."""
    if cell.value is None:
        return "\0" if formula and cell.data_type == "n" else ""
    text = f"{cell.value:.17g}" if isinstance(cell.value, float) else str(cell.value)
    return " ".join(text.replace('"', "").split())
