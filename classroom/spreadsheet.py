"""Read a table with a header row, as spreadsheets save it."""

import csv
import io
import sys
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from rkalib._files.delimited import decode

Row = dict[str, str]


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> dict[int, Row]:
    """Return the rows that are not blank, by line number.

    The header is the first line that names every required column, and it settles the delimiter.
    Required and optional columns match in any case; the others keep their spelling.
    """
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook. Save it as CSV.")
    try:
        lines = list(io.StringIO(decode(data), newline=None))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if b"\0" not in data and data.decode(errors="ignore").encode() != data:
        advice = "If its letters come out wrong, save it as CSV UTF-8."
        print(f"warning: {path} is read as Windows-1252. {advice}", file=sys.stderr)
    for start, line in enumerate(lines):
        for delimiter in ",;\t|":
            header = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))
            if set(required) <= {_trim(cell).lower() for cell in header}:
                names = _column_names(path, header, [*required, *optional])
                return _rows(path, lines, start + 1, delimiter, names)
    found = f"it starts with {lines[0].strip()[:60]!r}" if lines else "it is empty"
    raise ValueError(f"{path} needs a header row that names {' and '.join(required)}, but {found}.")


def _trim(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\ufeff", "").strip()


def _column_names(path: Path, header: list[str], known: list[str]) -> list[str]:
    names: list[str] = []
    for number, name in enumerate(map(_trim, header), 1):
        name = name.lower() if name.lower() in known else name
        if name in known and name in names:
            raise ValueError(f"{path} has two columns named {name}. Rename one.")
        names.append(name if name and name not in names else f"{name or 'column'} {number}")
    return names


def _rows(
    path: Path, lines: list[str], start: int, delimiter: str, names: list[str]
) -> dict[int, Row]:
    # Trailing blanks go, because the strict reader takes them for text after a closing quote.
    body = (line.rstrip(" \n") + "\n" for line in lines[start:])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, number = {}, start + 1
    try:
        for record in reader:
            cells = [_trim(cell) for cell in record]
            if any(cells[len(names) :]):
                raise ValueError(
                    f"{path}, line {number}: {len(cells)} cells under {len(names)} headings. "
                    f"Name every column, and quote text that holds {delimiter!r}."
                )
            if any(cells):
                rows[number] = dict(zip(names, cells + [""] * len(names), strict=False))
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, line {number}: check the quotation marks ({error}).") from None
    return rows
