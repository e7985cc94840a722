"""Excel's .xlsx workbooks, through openpyxl. A sheet is read as the table that its CSV would be."""

import functools
import io
import re
import warnings
import zipfile
from typing import Any

from . import delimited, variables
from .variables import Refusal, Request, Variable


def read(data: bytes, request: Request) -> Any:
    from openpyxl import load_workbook

    found: dict[str, Variable | str] = {}
    with variables.parsing("Excel"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        variables.room(size / 2, "Unpacking this file")
        book, formulas = (
            load_workbook(io.BytesIO(data), True, data_only=on) for on in (True, False)
        )
        names = [sheet.title for sheet in book.worksheets]
        for name in [name for name in names if name == request.variable] or names:
            book[name].reset_dimensions()  # some programs record them wrongly
            formulas[name].reset_dimensions()
            pairs = zip(book[name].rows, formulas[name].values, strict=True)
            rows = [[*map(_spell, *pair)] for pair in pairs]
            shape = len(rows), max(map(len, rows), default=0)
            text = "\n".join("\t".join(row + [""] * (shape[1] - len(row))) for row in rows)
            load = functools.partial(_table, text, request)
            found[name] = (
                Variable(shape, load) if re.search(r"(?m)(^|\t)[-(]?[\d\0]", text) else "text"
            )
    # Headers and indices blur the shape of a sheet, so any sheet with numbers could be meant.
    any_sheet = Request("array", request.variable)
    values = variables.choose(found, any_sheet)
    request.variable = any_sheet.variable
    return values


def _spell(cell: Any, formula: Any) -> str:
    """Spell a cell as text. A formula that has no stored result becomes a NUL."""
    if cell.value is None:
        return "\0" if formula and cell.data_type == "n" else ""
    text = f"{cell.value:.17g}" if isinstance(cell.value, float) else str(cell.value)
    return " ".join(text.replace('"', "").split())


def _table(text: str, request: Request) -> Any:
    if "\0" in text:
        raise Refusal("A formula has no result yet. Open the workbook in Excel, and save it.")
    return delimited.table(text, request, separator="\t")
