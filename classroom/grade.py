"""`make grade`: run every submission, then write the gradebook and the feedback pages."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from nbformat import NotebookNode
from tqdm import tqdm

from .autograde import Result, autograde
from .feedback import feedback_page
from .gradebook import as_text, page_of, read_gradebook, write_gradebook
from .roster import COMMON_SEED, Student, student_folders
from .sources import is_written, load_sources, points
from .spreadsheet import Row
from .submission import Submission, read_submission


class Job(NamedTuple):
    student: Student
    assignment: str
    source: NotebookNode
    submission: Submission

    @property
    def page(self) -> str:
        return page_of(self.student.id, self.assignment)

    @property
    def written_max(self) -> float:
        return points([cell for cell in self.source.cells if is_written(cell)])


def grade(students: list[Student], submissions: Path, out: Path) -> None:
    if out.resolve().is_relative_to(submissions.resolve()):
        raise ValueError(f"OUT={out} lies inside SUBMISSIONS. Choose a folder outside it.")
    jobs = _collect(students, submissions)
    _check_secret(jobs)
    gradebook, written_max = out / "gradebook.csv", {job.page: job.written_max for job in jobs}
    read_gradebook(gradebook, written_max)  # report a mistyped mark before the long part
    out.mkdir(parents=True, exist_ok=True)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        running = pool.map(
            lambda job: autograde(job.source, job.submission, job.student.seed), jobs
        )
        results = list(tqdm(running, total=len(jobs), unit="notebook", disable=None))

    before = read_gradebook(gradebook, written_max)  # with any marks saved in the meantime
    by_page = {row["feedback"]: row for row in before}
    rows = [
        _row(job, result, by_page.get(job.page, {}))
        for job, result in zip(jobs, results, strict=True)
    ]
    write_gradebook(gradebook, rows + [row for row in before if row["feedback"] not in written_max])
    for row, result in zip(rows, results, strict=True):
        page = out / row["feedback"]
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_text(feedback_page(result.notebook, row), encoding="utf-8", errors="replace")

    missing = sum(job.submission.problem == "missing" for job in jobs)
    print(f"{gradebook}: {len(jobs) - missing} graded, {missing} missing")


def _collect(students: list[Student], submissions: Path) -> list[Job]:
    """Read what each student handed in, and name what will be passed over."""
    sources, folders = load_sources(), student_folders(submissions)
    jobs = []
    for student in students:
        folder = folders.pop(student.id, submissions / student.id)
        for name, source in sources.items():
            submission = read_submission(folder / f"{name}.ipynb", source)
            jobs.append(Job(student, name, source, submission))
        for path in sorted(folder.glob("**/[!.]*.ipynb")):
            expected = path.parent == folder and path.stem in sources
            if not expected and path.parent.name != ".ipynb_checkpoints":
                _pass_over(path, "the layout is <id>/<assignment>.ipynb")
    for folder in folders.values():
        _pass_over(folder, "the roster has no such id")
    return jobs


def _pass_over(path: Path, reason: str) -> None:
    print(f"warning: {path} is not graded: {reason}", file=sys.stderr)


def _check_secret(jobs: list[Job]) -> None:
    """Refuse to grade if the notebooks record their seeds and none belongs to this class."""
    recorded = {job.submission.handed_out_seed for job in jobs} - {None}
    expected = {job.student.seed for job in jobs}
    if not recorded or recorded & expected:
        return
    if recorded == {COMMON_SEED}:
        raise ValueError("these notebooks are the common version. Leave out ROSTER and SECRET.")
    if expected == {COMMON_SEED}:
        raise ValueError("these notebooks are personal. Give the ROSTER and SECRET that made them.")
    raise ValueError("no submission was handed out with this SECRET. Give the one that made them.")


def _row(job: Job, result: Result, before: Row) -> Row:
    """Update a gradebook row, keeping the teacher's mark, comment and added columns."""
    mark, notes = before.get("written_score", ""), [result.note]
    seed = job.submission.handed_out_seed
    if seed not in (None, job.student.seed):
        notes.insert(0, "handed out with another seed")
    if not (mark or job.submission.problem):
        notes.append("written answer not marked yet")
    return before | {
        "id": job.student.id,
        "name": as_text(job.student.name or before.get("name", "")),
        "assignment": job.assignment,
        "score": f"{result.score + float(mark or 0):g}",
        "max_score": f"{points(job.source.cells):g}",
        "auto_score": f"{result.score:g}",
        "written_score": mark,
        "written_max": f"{job.written_max:g}",
        "comment": before.get("comment", ""),
        "note": as_text("; ".join(filter(None, notes))),
        "feedback": job.page,
    }
