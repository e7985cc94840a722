"""From bytes to lines, and from cells to numbers: what the text formats share."""

import codecs
import re
from collections.abc import Iterator, Sequence

import numpy as np

from .._system.arguments import Array

Row = tuple[int, list[str]]  # a line number, and the cells of that line

_REAL = r"[+-]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_IMAGINARY = rf"(?:(?=[+-])(?:\+(?=-))?{_REAL})?[ij]"  # what follows the first number in 2i or 1+2i
NUMBER = re.compile(rf"{_REAL}(?:{_IMAGINARY})?|\({_REAL}{_IMAGINARY}\)")
SHEET_ERROR = r"#(?:N/[AD]|NV\b|[¡¿]?[A-ZÀ-Ý/0]+[!?]|#+(?=[,;\t]\s*[-+.\d]))"  # as #DIV/0!
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[.,' \xa0\u2009\u202f\u2019]\d{3})+(?:[.,]\d*)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_PLAIN = str.maketrans("dD,i", "ee.j")
_MARKS = {"utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff", "utf-16": rb"\xff\xfe|\xfe\xff"}


def decode(data: bytes) -> str:
    r"""Return the text of a file in UTF-8, UTF-16, UTF-32 or else Windows-1252, without its mark.

    Raises a ValueError, which does not name the file, if the bytes are no text.

    >>> decode(b"\xff\xfe1\x00"), decode(b"Zo\xeb")
    ('1', 'Zoë')
    """
    encoding = next((name for name, mark in _MARKS.items() if re.match(mark, data)), None)
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if encoding is None and max(even, odd) > min(len(data), 4096) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"The {encoding.upper()} text is damaged or truncated.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if re.search(r"[\x00-\x08]", text):
        raise ValueError("The file is damaged, or it is binary and not text.")
    return text.replace("\ufeff", "").removesuffix("\x1a")


def lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, numbered as an editor shows them."""
    for number, match in enumerate(re.finditer(r"([^\r\n]*)(?:\r*\n|\r|$)", text), 1):
        if match[1].strip():
            yield number, match[1].replace("\u2212", "-").replace("\u200b", "")


def counts(cells: list[str], starts: Sequence[int] = (0, 1)) -> bool:
    """Tell whether the cells count up in ones, from one of the `starts`."""
    return any(cells == [str(start + i) for i in range(len(cells))] for start in starts)


def numbers(rows: list[Row], decimal_comma: bool, skipped: int = 0) -> Array:
    """Convert rows of one length, which lack their first `skipped` columns.

    Unless `decimal_comma` settles it, the cells must show that 1,234 is not a whole number.
    """
    values: list[Array] = []
    for line, cells in rows:
        if not all(map(NUMBER.fullmatch, cells)):
            j, *more = (j for j, cell in enumerate(cells) if not NUMBER.fullmatch(cell))
            corner = len(cells) > 1 and not (values or skipped or j or more)
            raise ValueError(f"Line {line}, column {skipped + j + 1} {_fault(cells[j], corner)}")
        plain = " ".join(cells).translate(_PLAIN).replace("+-", "-")
        values.append(np.array(plain.split(), complex if "j" in plain else float))

    def holding(mark: str) -> Iterator[tuple[str, int]]:
        return ((cell, line) for line, cells in rows for cell in cells if mark in cell)

    if comma := next(holding(","), None):
        if point := next(holding("."), None):
            raise ValueError(
                f"There are both points (line {point[1]}) and commas (line {comma[1]}) in the "
                "numbers. Use one decimal mark and no thousands separators."
            )
        if not decimal_comma and all(_THOUSANDS.fullmatch(cell) for cell, _ in holding(",")):
            raise ValueError(
                f"The comma in {comma[0]!r} on line {comma[1]} may be a decimal mark or a "
                "thousands separator. Use decimal points and no thousands separators."
            )
    return np.array(values)


def _fault(cell: str, corner: bool) -> str:
    """Say what is wrong with a cell. In a `corner`, it may begin a header of numbers."""
    if _GROUPED.fullmatch(cell):
        return f"holds {cell!r}. Save the numbers without thousands separators."
    fault = f"holds {cell[:40]!r}, which is not a finite number. Correct it."
    remedy = "If the line is no data, put # before it."
    if corner:
        remedy = (
            "If the line is a header, write 'index' in that cell to leave out the first column, "
            "or put # before the line to keep that column."
        )
    return f"{fault if cell else 'is empty. Fill the cell; write 0 for a zero.'} {remedy}"
