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
_MARKS = [  # UTF-32 comes first, because its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]


def decode(data: bytes) -> str:
    r"""Return the text of a file in UTF-8, UTF-16, UTF-32 or else Windows-1252, without its mark.

    Raises a ValueError, which does not name the file, if the bytes are no text.

    >>> decode(b"\xff\xfe1\x00"), decode(b"Zo\xeb")
    ('1', 'Zoë')
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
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
    values = np.zeros((len(rows), len(rows[0][1])))
    point = comma = None  # the first cell with each mark
    for i, (line, cells) in enumerate(rows):
        if not all(map(NUMBER.fullmatch, cells)):
            j = next(j for j, cell in enumerate(cells) if not NUMBER.fullmatch(cell))
            corner = i == skipped == 0 and len(cells) > 1 and all(map(NUMBER.fullmatch, cells[1:]))
            fault = _fault(cells[j], corner)
            raise ValueError(f"Line {line}, column {skipped + j + 1} {fault}")
        joined = " ".join(cells)
        plain = joined.translate(_PLAIN).replace("+-", "-")
        if "j" in plain:
            values = values.astype(complex, copy=False)
        values[i] = [*map(complex if "j" in plain else float, plain.split())]
        if "." in joined and not point:
            point = next(f"{cell!r} on line {line}" for cell in cells if "." in cell)
        if "," in joined and not (comma and decimal_comma):
            marked = [cell for cell in cells if "," in cell]
            comma = comma or f"{marked[0]!r} on line {line}"
            decimal_comma = decimal_comma or not all(map(_THOUSANDS.fullmatch, marked))
    if point and comma:
        raise ValueError(
            f"There are both points ({point}) and commas ({comma}) in the numbers. "
            "Use one decimal mark and no thousands separators."
        )
    if comma and not decimal_comma:
        raise ValueError(
            f"The comma in {comma} may be a decimal mark or a thousands separator. "
            "Use decimal points and no thousands separators."
        )
    if not np.isfinite(values).all():
        i, j = np.argwhere(~np.isfinite(values))[0].tolist()
        raise ValueError(f"Line {rows[i][0]} holds {rows[i][1][j]:.40}, which overflows float64.")
    return values


def _fault(cell: str, corner: bool) -> str:
    """Say what is wrong with a cell. In a `corner`, it may begin a header of numbers."""
    remedy = "If the line is no data, put # before it."
    if corner:
        remedy = (
            "If the line is a header, write 'index' in that cell to leave out the first column, "
            "or put # before the line to keep that column."
        )
    if not cell:
        return f"is empty. Fill the cell; write 0 for a zero. {remedy}"
    if _GROUPED.fullmatch(cell):
        return f"holds {cell!r}. Save the numbers without thousands separators."
    return f"holds {cell[:40]!r}, which is not a finite number. Correct it. {remedy}"
