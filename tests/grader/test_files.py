"""Rosters, gradebooks, sources and submissions, read without starting a kernel."""

import json

import nbformat
import pytest
from nbformat import v4

from classroom.grade import grade
from classroom.gradebook import read_gradebook
from classroom.hand_out import hand_out
from classroom.roster import Student, personal_seed, read_roster, students_from_folders
from classroom.sources import load_sources, student_version
from classroom.submission import label, merge, read_submission

NAME = "1_kaczmarz"
SOURCE = load_sources()[NAME]
PAGE = f"feedback/007/{NAME}.html"


def saved(tmp_path, text, encoding="utf-8", name="table.csv"):
    path = tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("student_id", "digits"), [("s001", "1a35900f"), ("007", "4da4158e"), ("zoë", "dc217b84")]
)
def test_the_seed_rule_is_fixed(student_id, digits):
    # From: printf %s ID | openssl dgst -sha256 -hmac word
    assert personal_seed(student_id, "word") == int(digits, 16)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id\n007\nsé2", "utf-8"),
        ("id\r007\rse\u03012\r", "utf-8"),
        ("ID;Name\r\n007;a, b\r\n;\r\n\r\nsé2;c\r\n", "utf-8-sig"),
        ("name;Id\nété;007\nb;sé2\n", "cp1252"),
        ("group\tid\n1\t007\n2\tsé2\n", "utf-16"),
        ('sep=,\nClass list,,\n\n"name", "id" ,\n"a\nb", 007\u00a0,\nc, "sé2" \n', "utf-8"),
    ],
)
def test_a_roster_as_spreadsheets_save_it(tmp_path, capsys, text, encoding):
    students = read_roster(saved(tmp_path, text, encoding), "word")
    assert [student.id for student in students] == ["007", "sé2"]
    assert ("read as Windows-1252" in capsys.readouterr().err) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("id\n", "lists no students"),
        ("number,name\n1,a\n", "names id, but it starts with 'number,name'"),
        ("id,ID\n1,2\n", "two columns named id"),
        ("id\ns1\ns2\nS1\ns2\n", r"duplicate ids: s1 \(lines 2, 4\); s2 \(lines 3, 5\)"),
        ("id,name\n,a\n", "line 2: the id is blank"),
        ("name,id\na,b,s1\n", "line 2: 3 cells under 2 headings"),
        ('id,name\ns1,"a\ns2,b\n', "line 2: check the quotation marks"),
        ("id\n2.02401E+11\n", "rounded"),
        ("PK\x03\x04", "Save it as CSV"),
        *[
            (f"id\n{bad}\n", "cannot name a folder")
            for bad in ["..", "../s1", "/tmp/s1", "a/b", "a\\b", "C:x", "=1+1", "nul", "s" * 300]
        ],
    ],
)
def test_a_bad_roster_is_explained(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_roster(saved(tmp_path, text), "word")


@pytest.mark.parametrize("mark", ["6", "-1", "nan", "good", "3/5", "02. Mai"])
def test_a_bad_mark_is_named(tmp_path, mark):
    path = saved(tmp_path, f"written_score,feedback\n{mark},{PAGE}\n")
    with pytest.raises(ValueError, match=f"line 2: written_score is '{mark}'"):
        read_gradebook(path, {PAGE: 5})


def test_two_rows_for_one_notebook_are_refused(tmp_path):
    path = saved(tmp_path, f"written_score,feedback\n1,{PAGE}\n2,{PAGE}\n")
    with pytest.raises(ValueError, match="lines 2 and 3"):
        read_gradebook(path, {PAGE: 5})


def test_a_format_1_gradebook_survives_a_spreadsheet_and_a_rerun(tmp_path):
    text = (
        "id;name;assignment;score;max_score;auto_score;written_score;written_max;comment;note;"
        "feedback;Late\r\n"
        f"8;;{NAME};4;20;0;4;5;;;feedback/008/{NAME}.html;\r\n"
        f"7;;{NAME};0;20;0;3,5;5;très bien;;{PAGE};-2\r\n"
    )
    path = saved(tmp_path, text, "cp1252", "out/gradebook.csv")
    (tmp_path / "in").mkdir()
    grade([Student("007", "=1+1", 1)], tmp_path / "in", tmp_path / "out")
    lines = path.read_text("utf-8-sig").splitlines()
    assert lines[1] == f"007,'=1+1,{NAME},3.5,20,0,3.5,5,très bien,missing,{PAGE},-2"
    assert lines[-1] == f"8,,{NAME},4,20,0,4,5,,,feedback/008/{NAME}.html,"
    assert (tmp_path / "out/earlier/gradebook-1.csv").read_bytes() == text.encode("cp1252")
    assert "très bien" in (tmp_path / "out" / PAGE).read_text("utf-8")


def test_a_source_needs_one_written_answer(tmp_path):
    nbformat.write(v4.new_notebook(cells=SOURCE.cells[:-1]), tmp_path / "new.ipynb")
    with pytest.raises(ValueError, match="exactly one manually graded"):
        load_sources(tmp_path)


def test_a_hand_out_replaces_nothing(tmp_path):
    hand_out([Student("s001", "", 1)], tmp_path)
    work = saved(tmp_path, "my work", name=f"s001/{NAME}.ipynb")
    with pytest.raises(ValueError, match="exists with other content"):
        hand_out([Student("s002", "", 2), Student("s001", "", 1)], tmp_path)
    assert work.read_text() == "my work"
    assert not (tmp_path / "s002").exists()


@pytest.mark.parametrize(
    ("handed_out", "graded", "message"),
    [(1, 2, "this SECRET"), (0, 2, "common version"), (1, 0, "are personal")],
)
def test_grading_with_other_seeds_is_refused(tmp_path, handed_out, graded, message):
    hand_out([Student("s001", "", handed_out)], tmp_path / "in")
    with pytest.raises(ValueError, match=message):
        grade([Student("s001", "", graded)], tmp_path / "in", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_grades_cannot_be_written_among_the_submissions(tmp_path):
    with pytest.raises(ValueError, match="inside SUBMISSIONS"):
        grade([Student("s001", "", 1)], tmp_path, tmp_path / "s001")


def test_without_a_roster_the_folders_are_the_class(tmp_path):
    for name in "se\u03012", "007", "__MACOSX", ".git":
        (tmp_path / name).mkdir()
    assert students_from_folders(tmp_path) == [("007", "", 0), ("sé2", "", 0)]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "empty"),
        ('{"cells": []}', "empty"),
        ("%PDF-1.7", "not a notebook"),
        ("[1, 2]", "not a notebook"),
        ('{"cells": [{"cell_type": "code", "source": 3}]}', "not a notebook"),
        ('{"cells": [{"cell_type": "code", "source": "1"}]}', "none of the answer cells"),
        ('{"cells": [1], "metadata": {"rkalib": {"format": 2}}}', "newer rkalib"),
        ('{"cells": [1], "metadata": {"rkalib": {"assignment": "2_lifting"}}}', "'2_lifting'"),
    ],
)
def test_an_unusable_submission_has_a_reason(tmp_path, text, problem):
    assert problem in read_submission(saved(tmp_path, text, name=f"{NAME}.ipynb"), SOURCE).problem


def test_only_answers_and_added_cells_are_taken_from_a_format_1_submission(tmp_path):
    def code(source, **rest):
        return {"cell_type": "code", "source": source, **rest}

    notebook = {
        "metadata": {"rkalib": {"format": 1, "assignment": NAME, "seed": 9}},
        "cells": [
            code("SEED = 9", id="setup"),
            code("helper = 1", id="f00d", metadata={"tags": ["skip-execution"]}),
            code("first = 1", id="beef", metadata={"nbgrader": {"grade_id": "project"}}),
            code(["second", " = 2"], id="project"),
            code("pass", metadata={"nbgrader": {"grade_id": "test-project", "points": 99}}),
        ],
    }
    path = saved(tmp_path, json.dumps(notebook), name=f"{NAME}.ipynb")
    merged = merge(SOURCE, read_submission(path, SOURCE), 4)
    setup, helper, first, second, *tests = [c for c in merged.cells if c.cell_type == "code"]
    assert "\nSEED = 4\n" in setup.source
    assert [helper.source, first.source, second.source] == ["helper = 1", "first = 1", "second = 2"]
    assert helper.metadata == {}
    assert [cell.metadata.nbgrader.points for cell in tests] == [3, 3, 1, 3, 3, 2]
    assert all("def hidden" in cell.source for cell in tests)
    assert "BEGIN SOLUTION" not in nbformat.writes(merged)


def test_what_an_editor_leaves_in_a_source_is_not_handed_out(tmp_path):
    source = nbformat.from_dict(json.loads(json.dumps(SOURCE)))
    source.metadata.widgets = {"state": "LEAK"}
    for cell in source.cells:
        cell.metadata.remark = "LEAK"
        if cell.cell_type == "code":
            cell.outputs = [v4.new_output("stream", text="LEAK")]
        elif label(cell) == "written":
            cell.attachments = {"LEAK.png": {"image/png": ""}}
    nbformat.write(source, tmp_path / "new.ipynb")
    assert "LEAK" not in nbformat.writes(student_version(load_sources(tmp_path)["new"], "new", 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("SEED = 0", "seed = 0", "SEED = 0"),
        ("# END HIDDEN TESTS", "", "test-project has a BEGIN or END HIDDEN TESTS"),
        ("# BEGIN SOLUTION", "# BEGIN SOLUTOIN", "project has a BEGIN or END SOLUTION"),
        ('"grade_id": "rate"', '"grade_id": "project"', "Duplicate"),
    ],
)
def test_a_faulty_source_is_refused(tmp_path, old, new, message):
    saved(tmp_path, nbformat.writes(SOURCE).replace(old, new), name="new.ipynb")
    with pytest.raises(ValueError, match=f"new.ipynb is not a usable assignment: .*{message}"):
        load_sources(tmp_path)
