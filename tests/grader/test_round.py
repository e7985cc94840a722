"""A whole round through make and real kernels, and kernels that misbehave."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
from nbformat import v4

from classroom import autograde, kernel
from classroom.feedback import feedback_page
from classroom.roster import personal_seed
from classroom.sources import load_sources
from classroom.submission import Submission, label

ROOT = Path(__file__).resolve().parents[2]
SOURCES = load_sources()
SECRET = "xyzzy $HOME $(error expanded) 'a' \"b\" `c` \\ # é"
SPY = """
import os, sys, threadpoolctl, warnings
assert not [value for value in os.environ.values() if "xyz" + "zy" in value]
assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
assert sys.prefix == PREFIX
quiet = project
def project(*args):
    print("a correct answer may warn", file=sys.stderr)
    return quiet(*args)
open("scratch.txt", "w").close()
"""


def make(target, **settings):
    # `needs=` leaves out the installation step, so that this interpreter is used as it is.
    command = ["make", "-C", ROOT, target, "needs=", f'PY="{sys.executable}"']
    command += [f"{name}={value}" for name, value in settings.items()]
    env = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    return subprocess.run(command, capture_output=True, text=True, env=env)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def solve(path, **added):
    """Fill in a hand-out from the source, with lines added to some of the answers."""
    notebook = nbformat.read(path, as_version=4)
    for cell, solved in zip(notebook.cells, SOURCES[path.stem].cells, strict=True):
        if cell.metadata.editable:
            cell.source = f"{solved.source}\n{added.get(cell.id, '')}"
    nbformat.write(notebook, path)


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course") / "it's a $(class)"
    sets, handed_in, out = folder / "sets", folder / "in", folder / "out"
    folder.mkdir()
    (folder / "roster.csv").write_text("ID;name\n007;=1+1\ns002;é\ns003;\ns004;\n", "utf-8-sig")
    roster = {"ROSTER": folder / "roster.csv", "SECRET": SECRET}
    first = make("assignments", **roster, OUT=sets)
    assert first.returncode == 0, first.stderr

    shutil.copytree(sets, handed_in)
    for name in SOURCES:  # 007 solves everything, and s002 nothing
        solve(handed_in / f"007/{name}.ipynb", project=SPY.replace("PREFIX", repr(sys.prefix)))
    solve(
        handed_in / "s003/2_lifting.ipynb",
        **{"exact-mse": "def exact_mse(A, p, eta, z0, k):\n    import rkalib\n"
           "    return rkalib.exact_mse(A, k, z0, eta, p=p)"},
    )  # fmt: skip
    shutil.copy(handed_in / "007/1_kaczmarz.ipynb", handed_in / "s003")
    solve(
        handed_in / "s003/1_kaczmarz.ipynb", rate=f"assert SEED == {personal_seed('s003', SECRET)}"
    )
    (handed_in / "s003/3_noise_floor.ipynb").write_text("")
    (handed_in / "s003/4_tomography.ipynb").write_bytes(b"\x89PNG\r\n\x1a\n\0\0")
    (handed_in / "s004").rename(handed_in / "s4")
    before = contents(handed_in)
    out.mkdir()
    (out / "gradebook.csv").write_text("written_score,feedback\n4.5,feedback/007/2_lifting.html\n")
    second = make("grade", **roster, SUBMISSIONS=handed_in, OUT=out)
    assert second.returncode == 0, second.stderr
    with open(out / "gradebook.csv", encoding="utf-8-sig", newline="") as file:
        rows = {(row["id"], int(row["assignment"][0])): row for row in csv.DictReader(file)}
    printed = first.stdout + first.stderr + second.stdout + second.stderr
    return SimpleNamespace(**locals())


def test_solutions_earn_all_automatic_points_and_untouched_notebooks_none(course):
    assert [course.rows["007", n]["score"] for n in (1, 2, 3, 4)] == ["15", "19.5", "15", "15"]
    assert [course.rows["s002", n]["score"] for n in (1, 2, 3, 4)] == ["0"] * 4
    assert {row["max_score"] for row in course.rows.values()} == {"20"}
    assert course.rows["007", 1]["note"] == "written answer not marked yet"
    assert course.rows["007", 1]["name"] == "'=1+1"
    assert course.rows["007", 2]["note"] == ""
    assert "NotImplementedError" in course.rows["s002", 1]["note"]


def test_calling_rkalib_loses_the_points_for_that_function(course):
    row = course.rows["s003", 2]
    assert row["score"] == "9"
    assert row["note"].startswith("failed test-exact-mse, test-mse-10; ModuleNotFoundError")


def test_a_neighbours_notebook_is_noted_and_run_with_the_rosters_seed(course):
    note = "handed out with another seed; written answer not marked yet"
    assert course.rows["s003", 1]["note"] == note


def test_unusable_and_missing_submissions_are_listed(course):
    assert course.rows["s003", 3]["note"] == "empty"
    assert course.rows["s003", 4]["note"].startswith("not a notebook")
    assert [course.rows["s004", n]["note"] for n in (1, 2, 3, 4)] == ["missing"] * 4
    assert "s4 is not graded" in course.printed


def test_grading_changes_no_submission(course):
    assert contents(course.handed_in) == course.before


def test_the_secret_arrives_intact_and_goes_nowhere(course):
    notebook = nbformat.read(course.sets / "007/1_kaczmarz.ipynb", as_version=4)
    seed = personal_seed("007", SECRET)
    assert notebook.metadata.rkalib == {"format": 1, "assignment": "1_kaczmarz", "seed": seed}
    assert any(f"\nSEED = {seed}\n" in cell.source for cell in notebook.cells)
    assert "xyzzy" not in course.printed
    assert not any(b"xyzzy" in content for content in contents(course.folder).values())


def test_the_same_roster_and_secret_give_the_same_sets(course, tmp_path):
    make("assignments", **course.roster, OUT=tmp_path)
    assert contents(tmp_path) == contents(course.sets)


def test_feedback_shows_scores_and_pictures_but_nothing_hidden(course):
    pages = {key: (course.out / row["feedback"]).read_text() for key, row in course.rows.items()}
    assert "Score: 19.5 / 20.0" in pages["007", 2]
    assert "data:image/png" in pages["007", 4]
    for page in pages.values():
        assert "HIDDEN TESTS" not in page
        assert ">hidden</span>" not in page
    for number in 1, 2, 3, 4:
        assert "BEGIN SOLUTION" in pages["007", number]  # there it is the student's own answer
        assert "BEGIN SOLUTION" not in pages["s002", number]
    assert "almost parallel" not in pages["s002", 1]


@pytest.mark.parametrize(
    ("target", "settings", "message"),
    [
        ("assignments", {"ROSTER": "roster.csv"}, "ROSTER needs SECRET"),
        ("assignments", {"SECRET": "word"}, "SECRET needs ROSTER"),
        ("assignments", {"ROSTER": "absent.csv", "SECRET": "word"}, "does not exist"),
        ("grade", {}, "needs SUBMISSIONS"),
        ("grade", {"SUBMISSIONS": "absent"}, "not a folder"),
    ],
)
def test_bad_settings_get_one_line(target, settings, message):
    result = make(target, **settings)
    ours, _from_make = result.stderr.splitlines()
    assert result.returncode != 0
    assert message in ours


def graded(answers):
    """Grade the solution of the first assignment, with some cells replaced."""
    source = SOURCES["1_kaczmarz"]
    cells = {label(cell): cell for cell in source.cells}
    cells |= {name: v4.new_code_cell(code) for name, code in (answers | {"picture": ""}).items()}
    return autograde.autograde(source, Submission(list(cells.items())), 1)


def test_awkward_cells_cost_neither_points_nor_the_page():
    result = graded({"mine": "# BEGIN HIDDEN TESTS\nraise ValueError('a\\0b\\nc')"})
    assert (result.score, result.note) == (15, "ValueError: a b c")
    result.notebook.cells.append(v4.new_markdown_cell("![](attachment:absent.png)"))
    row = dict.fromkeys(["id", "assignment", "score", "max_score", "written_score", "comment"], "1")
    assert "ValueError: a b c" in feedback_page(result.notebook, row | {"note": result.note})


def test_a_hidden_failure_shows_its_message_but_not_its_code():
    result = graded({"bound-50": "bound_50 = 0.5"})
    assert result.score == 13
    assert result.note.endswith("bound_50 is not the value for your system")
    assert "eigvalsh" not in nbformat.writes(result.notebook)


@pytest.mark.parametrize(
    ("code", "score", "reason"),
    [
        ("while True: print('again' * 10)", 15, "Timeout"),
        ("import signal; signal.signal(2, signal.SIG_IGN)\nwhile True: pass", 10, "Timeout"),
        ("import os; os._exit(1)", 10, "DeadKernel"),
    ],
)
def test_a_runaway_cell_is_stopped_and_unreached_tests_earn_nothing(
    monkeypatch, code, score, reason
):
    def limit(runner, cell):  # only the runaway is hurried, so a slow machine changes nothing
        return 2 if cell and "while True" in cell.source else 300

    monkeypatch.setattr(kernel.Runner, "_get_timeout", limit)
    monkeypatch.setattr(kernel, "SECONDS_PER_CELL", 15)
    rate = next(cell.source for cell in SOURCES["1_kaczmarz"].cells if cell.id == "rate")
    result = graded({"rate": f"{rate}\n{code}"})
    assert result.score == score
    assert reason in result.note
    assert len(nbformat.writes(result.notebook)) < 2 * kernel.OUTPUT_PER_CELL
