"""gradebook.csv, which the grader writes and the teacher adds marks to."""

import csv
import io
import itertools
import re
from pathlib import Path

from .spreadsheet import Row, read_table

COLUMNS = [
    "id",
    "name",
    "assignment",
    "score",
    "max_score",
    "auto_score",
    "written_score",
    "written_max",
    "comment",
    "note",
    "feedback",
]


def page_of(student_id: str, assignment: str) -> str:
    """Return the `feedback` cell, which identifies a row: a spreadsheet turns the id 007 into 7."""
    return f"feedback/{student_id}/{assignment}.html"


def read_gradebook(path: Path, written_max: dict[str, float]) -> list[Row]:
    """Return the rows, if there is a file, with the marks on the pages of `written_max` checked."""
    if not path.exists():
        return []
    rows = read_table(path, ["feedback", "written_score"], COLUMNS)
    seen: dict[str, int] = {}
    for line, row in rows.items():
        page, typed = row["feedback"], row["written_score"]
        if page not in written_max:
            if typed and not page and row.get("assignment"):
                raise ValueError(
                    f"{path}, line {line}: a mark needs its feedback cell. Restore it."
                )
            continue
        if seen.setdefault(page, line) != line:
            raise ValueError(f"{path}: lines {seen[page]} and {line} are both {page}. Keep one.")
        mark = row["written_score"] = typed.replace(",", ".")
        if mark and not (re.fullmatch(r"\d*\.?\d+", mark) and float(mark) <= written_max[page]):
            raise ValueError(
                f"{path}, line {line}: written_score is {typed!r}. "
                f"Enter a number from 0 to {written_max[page]:g}, or leave it blank."
            )
    return list(rows.values())


def as_text(cell: str) -> str:
    """Stop a spreadsheet from taking the cell for a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell


def write_gradebook(path: Path, rows: list[Row]) -> None:
    """Replace the file in one step, after copying it to earlier/."""
    columns = list(dict.fromkeys(itertools.chain(COLUMNS, *rows)))
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, columns)
    writer.writeheader()
    writer.writerows(rows)
    text = buffer.getvalue()
    content = text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark
    if path.exists() and path.read_bytes() != content:
        (earlier := path.parent / "earlier").mkdir(exist_ok=True)
        copies = (earlier / f"gradebook-{number}.csv" for number in itertools.count(1))
        next(copy for copy in copies if not copy.exists()).write_bytes(path.read_bytes())
    draft = path.with_name(f".{path.name}.new")
    draft.write_bytes(content)
    draft.replace(path)
