"""Score one submission with nbgrader's rules."""

from typing import NamedTuple

from nbformat import NotebookNode, v4
from nbgrader import preprocessors, utils

from .kernel import execute
from .sources import is_test
from .submission import Submission, label, merge


class Result(NamedTuple):
    notebook: NotebookNode  # executed, with no hidden test in it
    score: float
    note: str


def autograde(source: NotebookNode, submission: Submission, seed: int) -> Result:
    if submission.problem:
        return Result(v4.new_notebook(), 0, submission.problem)
    notebook = merge(source, submission, seed)
    execute(notebook)
    tests = [cell for cell in notebook.cells if is_test(cell)]
    for cell in tests:
        _score_and_conceal(cell)
    preprocessors.LimitOutput().preprocess(notebook, {})
    score = sum(cell.metadata.nbgrader.score for cell in tests)
    return Result(notebook, score, _note(notebook))


def _errors(cell: NotebookNode) -> list[NotebookNode]:
    """Return a cell's errors, leaving out the interrupt by which a timeout is enforced."""
    errors = [out for out in cell.get("outputs", []) if out.output_type == "error"]
    return [error for error in errors if error.ename == "Timeout"] or errors


def _score_and_conceal(test: NotebookNode) -> None:
    # nbgrader fails a test for any text on stderr, even a warning from a correct answer.
    test.outputs = _errors(test)[:1]
    test.metadata.nbgrader.score, _ = utils.determine_grade(test)
    for error in test.outputs:  # a traceback would quote the hidden lines
        error.traceback = [f"{error.ename}: {error.evalue}"]
    test.source = test.source.partition("\n")[2]  # the seed that merge() put first
    preprocessors.ClearHiddenTests().preprocess_cell(test, {}, 0)


def _note(notebook: NotebookNode) -> str:
    """Name the failed tests, the first error and any cell that had to be stopped."""
    failed = [label(cell) for cell in notebook.cells if is_test(cell) and cell.outputs]
    errors = [error for cell in notebook.cells for error in _errors(cell)]
    stops = [error for error in errors if error.ename in ("Timeout", "DeadKernel")]
    reasons = [f"{error.ename}: {error.evalue}" for error in errors[:1] + stops[:1]]
    parts = [f"failed {', '.join(failed)}"] if failed else []
    parts += [reason[:200].rstrip(":. ") for reason in dict.fromkeys(reasons)]
    return "".join(char if char.isprintable() else " " for char in "; ".join(parts))
