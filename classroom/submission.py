"""Read a student's notebook, trusting nothing in it, and fit the answers into the source."""

import copy
import json
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from nbformat import NotebookNode, ValidationError, v4
from nbgrader import utils

from rkalib._files.delimited import decode

from .sources import FORMAT, is_test, is_written, seeded

NEW_CELL = {"code": v4.new_code_cell, "markdown": v4.new_markdown_cell, "raw": v4.new_raw_cell}


class Submission(NamedTuple):
    cells: list[tuple[str, NotebookNode]]  # each with the label it came with
    handed_out_seed: int | None = None  # evidence of a mix-up only; it is never used to grade
    problem: str = ""  # why there is nothing to run


def label(cell: dict) -> str:
    """Identify a cell by its nbgrader id, or by its notebook id if an editor dropped that."""
    return str(cell.get("metadata", {}).get("nbgrader", {}).get("grade_id") or cell.get("id", ""))


def read_submission(path: Path, source: NotebookNode) -> Submission:
    try:
        return _read(path, source)
    except OSError as error:
        return Submission([], problem=f"unreadable: {error.strerror}")
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, ValidationError):
        return Submission([], problem="not a notebook: the file is damaged or of another kind")


def _read(path: Path, source: NotebookNode) -> Submission:
    if not path.is_file():
        return Submission([], problem="missing")
    text = decode(path.read_bytes())
    notebook = json.loads(text) if text.strip() else {"cells": []}
    if notebook["cells"] == []:
        return Submission([], problem="empty")
    stamp = notebook.get("metadata", {}).get("rkalib", {})
    if stamp.get("format", FORMAT) > FORMAT:
        return Submission([], problem="handed out by a newer rkalib: update it, and grade again")
    if stamp.get("assignment", path.stem) != path.stem:
        return Submission([], problem=f"wrong notebook: this is {stamp['assignment']!r:.60}")

    by_cell_id = {cell.id: label(cell) for cell in source.cells}
    cells = []
    for cell in notebook["cells"]:
        content = "".join(cell["source"]).encode(errors="replace").decode()
        fresh = NEW_CELL[cell["cell_type"]](content)
        if fresh.cell_type == "markdown" and cell.get("attachments"):
            fresh = v4.new_markdown_cell(content, attachments=cell["attachments"])
        cells.append((by_cell_id.get(label(cell), label(cell)), fresh))
    answers = {label(cell) for cell in source.cells if utils.is_solution(cell)}
    if not answers & {name for name, _ in cells}:
        return Submission([], problem="wrong notebook: it has none of the answer cells")
    seed = stamp.get("seed")
    return Submission(cells, seed if isinstance(seed, int) else None)


def merge(source: NotebookNode, submission: Submission, seed: int) -> NotebookNode:
    """Return the source with the student's answers and added cells in place of the solutions.

    Tests, points and the seed all come from the source, so editing or deleting them does nothing.
    """
    notebook = seeded(source, seed)
    given = {label(cell): cell for cell in notebook.cells}
    own, anchor = defaultdict(list), None
    for name, cell in submission.cells:
        if name in given:
            anchor = name
            if not utils.is_solution(given[name]):
                continue
        own[anchor].append(copy.deepcopy(cell))

    notebook.cells = own[None]
    for name, cell in given.items():
        if is_test(cell):
            cell.source = f"SEED = {seed}\n{cell.source}"  # an answer may have rebound the name
        if not utils.is_solution(cell):
            notebook.cells.append(cell)
        elif own[name] or is_written(cell):
            own[name] = own[name] or [v4.new_markdown_cell("(This cell was deleted.)")]
            own[name][0].metadata = cell.metadata
        notebook.cells += own[name]
    return notebook
