"""Excel's .xlsx workbooks, through openpyxl. A sheet is read as the table that its CSV would be."""

import functools
import io
import re
import warnings
import zipfile
from typing import Any

from . import delimited, variables
from .variables import Request, Variable


def read(data: bytes, request: Request) -> Any:
    import openpyxl

    found: dict[str, Variable | str] = {}
    with variables.parsing("Excel"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        variables.room(size / 2, "Unpacking this file")
        load = functools.partial(openpyxl.load_workbook, read_only=True)
        values, formulas = load(io.BytesIO(data), data_only=True), load(io.BytesIO(data))
        names = [sheet.title for sheet in values.worksheets]
        for name in [name for name in names if name == request.variable] or names:
            values[name].reset_dimensions()  # some programs record them wrongly
            formulas[name].reset_dimensions()
            pairs = zip(values[name].values, formulas[name].values, strict=True)
            rows = [[*map(_cell, *pair)] for pair in pairs]
            text = "\n".join(map("\t".join, rows))
            table = functools.partial(delimited.table, text, request, separator="\t")
            shape = len(rows), max(map(len, rows), default=0)
            found[name] = (
                Variable(shape, table) if re.search(r"(?m)(^|\t)[-=(]?\d|\t=", text) else "text"
            )
    # Headers and indices blur the shape of a sheet, so any sheet with numbers could be meant.
    return variables.choose(found, Request("array", request.variable))


def _cell(value: Any, formula: Any) -> str:
    """Spell a cell. A formula that has no stored result stays a formula, and is refused."""
    if isinstance(value, float):
        return f"{value:.17g}"
    text = " ".join(str((formula or "") if value is None else value).split())
    return text.replace('"', "'")
