"""Delimited text: find the separator, and tell the numbers from titles, headers and indices.

docs/files.md states the rules. Whatever is skipped must be shown by the file not to be data.
"""

import csv
import re
from collections.abc import Callable

from .._system import memory
from .._system.arguments import Array
from .plain_text import NUMBER, Row, decode, lines, numbers
from .variables import Request

__all__ = ["decode", "table"]

_SEPARATORS = ";\t|, "  # in order of preference; a space stands for any run of blanks
_SHEET_ERROR = r"#(?:N/[AD]|NV\b|[¡¿]?[A-ZÀ-Ý/0]+[!?]|#+(?=[,;\t]\s*[-+.\d]))"  # as #DIV/0!
_COMMENT = re.compile(rf'\s*"?(?!{_SHEET_ERROR})(?:#|%|//)')
_REMARK = re.compile(rf"^([-+\d\s.,;|eEdD]*\d[\s,;|]*?)\s(?!{_SHEET_ERROR})#.*")
_MISSING = re.compile(rf"(?i:[+-]?(?:nan|inf|infinity)|n/?a|null|none|true|false)|{_SHEET_ERROR}")
_WORD = re.compile(r"[^\w.+-]*[^\W\d]|.*[\s_-][^\W\d]{3}|[-=*_~]{3}|#$|\.\.\.1$")
_TYPO = re.compile(r"(?=.*\d)[-+\d.,OoIl]+(?:[eE][-+]?\d+)?|\D[-+]?\d*[.,]\d+(?:[eE][-+]?\d+)?")
_UNNAMED = re.compile(r"(?i)|unnamed: 0(\.\d)?|\.\.\.1")  # what pandas and R call an index
_INDEX_NAME = re.compile(rf"{_UNNAMED.pattern}|index|#|id|idx|row|name|n[or]\.?")
_INTEGER = re.compile(r"[+-]?\d+")


def table(text: str, request: Request, separator: str | None = None) -> Array:
    """Return the numbers of a table. `vector` says that one row or one column is expected."""
    vector, warn = request.wanted != "matrix", request.doubts.append
    breaks = max(text.count("\n"), text.count("\r"))
    memory.require(2 * len(text) + 40 * breaks, "Reading this text", "Save it as .npy or .npz.")
    content, declared = _content(text)
    declared = separator or declared
    separator = declared or _separator(list(content.values()), request.wanted)
    rows = _rows(content, separator)
    start = _first_data_row(rows)
    above, body = rows[:start], rows[start:]
    named = bool(above) and len(above[-1][1]) == len(body[-1][1])
    if len(body) > 1 and not named and _is_numeric_header(body, content, warn):
        above.append(body.pop(0))
    _check_widths(body, content, separator)
    for line, cells in above:
        if line < rows[start][0]:
            _check_heading(line, cells, len(body[0][1]))
    index = _index_columns(above, body, content, separator, vector)
    if index and len(above) > 1 and len(above[-1][1]) == 1:  # a label with no values beside it?
        line = above[-1][0]
        if separator != " " and content[line].endswith(separator):
            raise ValueError(f"Line {line}, column 2 is empty. Fill the row, or put # before it.")
    body = [(line, cells[index:]) for line, cells in body]
    if len(body[0][1]) == 1 and not index:
        _check_gaps(body, text, warn)
    if separator in ", " and not declared:
        _check_split_numbers(body, separator)
    return numbers(body, decimal_comma=";" in content[body[0][0]] or declared == ";", skipped=index)


def _content(text: str) -> tuple[dict[int, str], str | None]:
    """Return the lines that are no comments, and the separator that a ``sep=`` line declares."""
    kinds = re.findall(r"(?m)^# type: (.*?)\r?$", text) if "# name: " in text else []
    if kinds not in ([], ["matrix"], ["scalar"], ["complex matrix"], ["complex scalar"]):
        raise ValueError("This is Octave's text format, and not one full matrix. Save with -v7.")
    if kinds:  # Octave writes a complex number as (1,2)
        text = re.sub(r"\(([^\s,]+),([^\s,]+)\)", r"\1+\2j", text)
    if "i" in text or "j" in text:
        text = re.sub(r"(?<=[\d.]) ([+-]) +(?=[\d.][-+\d.eE]*[ij]\b)", r"\1", text)  # 1 + 2i
    content: dict[int, str] = {}
    declared = None
    for number, line in lines(text):
        if not content and (match := re.fullmatch(r'(?i)"?sep=([;\t|, ])"?\s*', line)):
            declared = match[1]
        elif not _COMMENT.match(line) or (not content and re.match(r"#[,;\t][^\s,;]", line)):
            content[number] = _REMARK.sub(r"\1", line) if "#" in line else line
    return content, declared


def _split(line: str, separator: str) -> list[str]:
    """Return the cells of a line, without the empty ones at its end."""
    if separator == " ":
        line = re.sub(r"[ \t]+", " ", line.strip())
    if '"' in line:
        try:
            line = re.sub(r'" +(?=[,;\t|]|$)', '"', line)
            cells = next(
                csv.reader([line], delimiter=separator, strict=True, skipinitialspace=True)
            )
        except csv.Error:
            cells = line.split(separator)
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(content: list[str], wanted: str) -> str:
    """Return the separator that makes most numbers of the last lines, which hold no title."""
    filled = [line for line in content if line.strip(_SEPARATORS)]
    sample = filled[len(filled) // 2 :][-20:]

    def score(separator: str) -> tuple[int, int]:
        found = [[bool(NUMBER.fullmatch(c)) for c in _split(s, separator) if c] for s in sample]
        return sum(sum(row) for row in found if all(row[1:])), sum(map(sum, found))

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if best == "," and scores[","] == scores[" "]:
        raise ValueError(
            f"In {sample[-1][:40]!r}, either the comma or the space may separate the cells. "
            "Separate them with semicolons."
        )
    return ";" if wanted != "matrix" and best == "," and _is_decimal_column(filled) else best


def _is_decimal_column(content: list[str]) -> bool:
    """Tell whether lines such as ``1,5``, in the file of a vector, are one number each."""
    start = next((i for i, s in enumerate(content) if NUMBER.fullmatch(s.strip())), len(content))
    above, column = content[:start], [line.strip() for line in content[start:]]
    if len(column) < 2 or not all(map(NUMBER.fullmatch, column)):
        return False
    if column[0].startswith(",") or (above and len(_split(above[-1], ",")) > 1):
        return False
    whole, _, fractions = zip(*(cell.partition(",") for cell in column), strict=True)
    if "-0" in whole or any(re.match(r"$|0\d", fraction) for fraction in fractions):
        return True
    if not _counts(list(whole)) and (above or max(map(len, fractions)) > 3):
        return True
    raise ValueError(
        f"Lines such as {column[0]!r} may hold one number with a decimal comma, or two columns. "
        "For decimal commas, add the first line 'sep=;'. For two columns, add 'sep=,'."
    )


def _rows(content: dict[int, str], separator: str) -> list[Row]:
    """Split the lines, and leave out empty rows and an empty margin on the left."""
    rows: list[Row] = []
    for number, line in content.items():
        if line.strip() == '""' and rows:  # a missing value in a single column of pandas
            rows.append((number, [""]))
        elif line.strip(_SEPARATORS) and (cells := _split(line, separator)):
            rows.append((number, cells))
    margin = min((next((j for j, c in enumerate(cells) if c), 0) for _, cells in rows), default=0)
    return [(number, cells[margin:]) for number, cells in rows] if margin else rows


def _is_word(cell: str) -> bool:
    """Tell a name from a number, a mistyped number and a missing value."""
    return bool(_WORD.match(cell)) and not (_MISSING.fullmatch(cell) or _TYPO.fullmatch(cell))


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in starts)


def _first_data_row(rows: list[Row]) -> int:
    """Find the first row of numbers, which may begin with a label or the name of an index."""
    last = rows[-1][1] if rows else []
    for i, (_, cells) in enumerate(rows):
        labelled = len(cells) == len(last) > 1 and (
            _INDEX_NAME.fullmatch(cells[0]) or not NUMBER.fullmatch(last[0])
        )
        values = cells[1:] if labelled or not cells[0] else cells
        if values and all(map(NUMBER.fullmatch, values)):
            return i
    for line, cells in rows:
        if any(cell[:1].isdigit() or NUMBER.fullmatch(cell) for cell in cells):
            numbers([(line, cells)], decimal_comma=True)  # names the cell that is in the way
    raise ValueError("There is no row of numbers.")


def _is_numeric_header(
    body: list[Row], content: dict[int, str], warn: Callable[[str], None]
) -> bool:
    """Tell whether the first row of numbers holds column names, such as the 0, 1, 2 of pandas."""
    (line, first), below = body[0], [cells for _, cells in body[1:]]
    left = [cells[0] for cells in below]
    quoted = [content[number].rstrip(_SEPARATORS).endswith('"') for number, _ in body]
    if quoted[0] and not any(quoted[1:]) and "," not in "".join(first):
        return True
    if _INDEX_NAME.fullmatch(first[0]):
        indexed = _counts(first[1:], (0,)) or (_counts(first[1:]) and _counts(left))
        return indexed or all(map(_is_word, left))
    if not _counts(first, (0,)):
        return False
    if len(first) == len(below[0]) - 1:
        return _counts(left, (0,))
    cells = [cell for cells in below for cell in cells]
    decimals = not any(map(_INTEGER.fullmatch, cells))
    doubt = (
        f"Line {line} ({', '.join(first[:3])}{', ...' * (len(first) > 3)}) may be data, or the "
        "column names that pandas writes. Delete it if it is a header; if not, write its 0 as 0.0."
    )
    if decimals and len(first) > 2:
        if any(re.search(r"[.,](0$|\d{10})", cell) for cell in cells):
            return True  # no program that wrote these cells would write a row as 0, 1, 2
        raise ValueError(doubt)
    if decimals or len(first) > 1:
        warn(f"{doubt} It was read as data.")
    return False


def _check_widths(body: list[Row], content: dict[int, str], separator: str) -> None:
    first, width = body[0][0], len(body[0][1])
    for line, cells in body:
        if len(cells) != width:
            short, count = (line, len(cells)) if len(cells) < width else (first, width)
            if separator != " " and content[short].rstrip(" ").endswith(separator):
                raise ValueError(f"Line {short}, column {count + 1} is empty. Fill the cell.")
            raise ValueError(
                f"Line {line} has {len(cells)} cell(s), but line {first} has {width}. Complete "
                "the ragged or truncated row, or put # before a line that is no data."
            )


def _check_heading(line: int, cells: list[str], width: int) -> None:
    """Refuse a line above the data that may be a damaged row of it."""
    words = sum(map(_is_word, cells))
    others = sum(map(bool, cells)) - words
    title = _is_word(cells[0]) and len(cells) != width and (others < width or words > 1)
    remarked = width == 1 and re.fullmatch(r"\S+ [-+]?\d*[.,]\d+", " ".join(cells))  # about 1.5
    if remarked or (others and not title):
        numbers([(line, cells)], decimal_comma=True)


def _index_columns(
    above: list[Row], body: list[Row], content: dict[int, str], separator: str, vector: bool
) -> int:
    """Count the columns on the left that only name the rows."""
    width, left = len(body[0][1]), [cells[0] for _, cells in body]
    line, header = next((r for r in above[::-1] if len(r[1]) >= max(width - 1, 1)), (0, []))
    padded = line and content[line].rstrip(" ").endswith(separator)
    if len(header) > width and separator != " " and content[body[0][0]].count(separator) >= width:
        raise ValueError(
            f"Line {line} names {len(header)} columns, but column {width + 1} is empty."
        )
    if width == 1:
        return 0
    doubt = ValueError(
        f"Under the header on line {line}, the first column may be an index or data. "
        "Name it 'index' to leave it out, or put # before that line to keep it."
    )
    if len(header) == width:
        index = 0
        while index < width - 1 and _INDEX_NAME.fullmatch(name := header[index]):
            column = [cells[index] for _, cells in body if NUMBER.fullmatch(cells[index])]
            unnamed = _UNNAMED.fullmatch(name) and all(map(_INTEGER.fullmatch, column))
            if not (unnamed or _counts(column) or name.lower() == "index"):
                raise doubt
            index += 1
        if index:
            return index
    if all(map(_is_word, left)) and (header or len(body) > 1):
        return 1
    if len(header) == width - 1 and all(map(_INTEGER.fullmatch, left)):  # R names no index
        rows = [content[number].strip(_SEPARATORS) for number, _ in body]
        if all(row.startswith('"') and not row.endswith('"') for row in rows):
            return 1
        short_names = all(re.fullmatch(r"\w|[^\W\d]*\d+", name) for name in header)
        is_header = width > 2 and (separator != " " or short_names)
        counts = len(left) > 1 and _counts(left)
        if counts and (is_header or vector):
            return 1
        if is_header or (counts and not padded):
            raise doubt
    return 0


def _check_split_numbers(body: list[Row], separator: str) -> None:
    """Refuse a cell such as 05 or 000, which is the tail of a number that was cut in two."""
    padded = re.compile(r"0\d").match
    if any(padded(cells[0]) for _, cells in body):
        return
    for line, cells in body:
        if cell := next(filter(padded, cells), None):
            raise ValueError(
                f"Line {line} holds {cell[:40]!r}, so {separator!r} may be a decimal mark or a "
                "thousands separator. Use decimal points and no thousands separators or, if it "
                f"does separate cells, add the first line 'sep={separator}'."
            )


def _check_gaps(body: list[Row], text: str, warn: Callable[[str], None]) -> None:
    """Point out a blank line in a single column, which is how a spreadsheet saves an empty cell."""
    filled = {number for number, _ in lines(text)}
    if gap := next((n for n in range(body[0][0], body[-1][0]) if n not in filled), None):
        warn(f"Line {gap} is blank and was skipped. Fill it if a value is missing, or delete it.")
