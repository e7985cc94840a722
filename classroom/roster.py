"""Who is in the class, and the seed of each student's numbers."""

import hmac
import re
import unicodedata
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from .spreadsheet import read_table

COMMON_SEED = 0

# An id is a folder name on every system, and cannot start a spreadsheet formula.
USABLE_ID = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))\w([\w .@+'-]{0,58}\w)?", re.I)
ROUNDED_NUMBER = re.compile(r"\d(\.\d+)?E\+\d+", re.I)


class Student(NamedTuple):
    id: str
    name: str
    seed: int


def personal_seed(student_id: str, secret: str) -> int:
    """Return the first 32 bits of HMAC-SHA256. Every hand-out in use depends on this rule."""
    key = unicodedata.normalize("NFC", secret).encode(errors="surrogateescape")
    return int.from_bytes(hmac.digest(key, student_id.encode(), "sha256")[:4], "big")


def read_roster(path: Path, secret: str) -> list[Student]:
    if not path.exists():
        raise ValueError(f"ROSTER={path} does not exist.")
    rows = read_table(path, ["id"], ["name"])
    if not rows:
        raise ValueError(f"{path} lists no students under its header.")
    lines_by_id = defaultdict(list)
    for line, row in rows.items():
        _check_id(row["id"], f"{path}, line {line}")
        lines_by_id[row["id"].casefold()].append(line)  # macOS and Windows ignore case in paths
    repeats = [
        f"{rows[lines[0]]['id']} (lines {', '.join(map(str, lines))})"
        for lines in lines_by_id.values()
        if len(lines) > 1
    ]
    if repeats:
        raise ValueError(f"{path} has duplicate ids: {'; '.join(repeats)}.")
    return [
        Student(row["id"], row.get("name", ""), personal_seed(row["id"], secret))
        for row in rows.values()
    ]


def student_folders(submissions: Path) -> dict[str, Path]:
    """Return the folders by id, however the file system spells their accents."""
    return {
        unicodedata.normalize("NFC", folder.name): folder
        for folder in sorted(submissions.iterdir())
        if folder.is_dir() and not folder.name.startswith((".", "__MACOSX"))
    }


def students_from_folders(submissions: Path) -> list[Student]:
    """Stand in for a roster when the class shares one version."""
    ids = student_folders(submissions)
    if not ids:
        raise ValueError(f"SUBMISSIONS={submissions} holds no folders. It needs one per student.")
    for student_id in ids:
        _check_id(student_id, str(submissions))
    return [Student(student_id, "", COMMON_SEED) for student_id in ids]


def _check_id(student_id: str, where: str) -> None:
    if not student_id:
        raise ValueError(f"{where}: the id is blank.")
    if ROUNDED_NUMBER.fullmatch(student_id):
        raise ValueError(
            f"{where}: a spreadsheet has rounded the id to {student_id}. Format the column as text."
        )
    if not USABLE_ID.fullmatch(student_id):
        raise ValueError(
            f"{where}: the id {student_id!r} cannot name a folder. Use up to 60 letters and "
            "digits, with only spaces or . _ - + @ ' between them."
        )
