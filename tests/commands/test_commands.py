"""`rkalib run` and `rkalib figures`, and the runner under them."""

import json
import sys

import nbformat
import numpy as np
import pytest

from rkalib._commands import figures
from rkalib._commands.cli import main


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_two_runs_give_the_same_bytes_and_the_right_numbers(tmp_path):
    settings = ["rows=1", "columns=1", "noise_energy=1e-4", "trials=40", "steps=2e1"]
    first, second = tmp_path / "a", tmp_path / "{b} $c"
    for out in first, second:
        main(["run", "fixed_noise", "--out", str(out), *(f"--set={s}" for s in settings)])
    assert contents(first) == contents(second)
    assert {path.name for path in contents(first)} == {
        *(f"figure_1a.{kind}" for kind in ("pdf", "png", "csv")),
        "03_fixed_noise.ipynb",
    }
    numbers = np.genfromtxt(first / "figure_1a.csv", delimiter=",", names=True)
    entry = np.random.default_rng(0).standard_normal()
    assert numbers["exact"][1:] == pytest.approx(1e-4 / entry**2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "plane", "--set", "trails=3"], "no parameter 'trails'. It has angles"),
        (["run", "plane", "--set", "trials"], "Pass NAME=VALUE"),
        (["run", "planes"], "Choose from plane, derivation"),
    ],
)
def test_mistakes_get_one_line(tmp_path, arguments, message):
    with pytest.raises(SystemExit, match=message):
        main([*arguments, "--out", str(tmp_path / "out")])
    assert not (tmp_path / "out").exists()


@pytest.fixture
def notebooks(tmp_path, monkeypatch):
    """Replace the project's notebooks by ones with the given code."""
    monkeypatch.setattr(figures, "bundled", lambda _: tmp_path)

    def write(*sources):
        for i, source in enumerate(sources):
            new = nbformat.v4.new_code_cell
            cells = [new("out = None", metadata={"tags": ["parameters"]}), new(source)]
            metadata = {"language_info": {"name": "python"}}
            notebook = nbformat.v4.new_notebook(cells=cells, metadata=metadata)
            nbformat.write(notebook, tmp_path / f"0{i}_test.ipynb")

    return write


@pytest.mark.parametrize(
    ("failure", "message"), [("1 / 0", "ZeroDivisionError"), ("import os; os._exit(1)", "died")]
)
def test_a_failure_leaves_earlier_figures_whole(tmp_path, notebooks, failure, message):
    notebooks("open(f'{out}/figure.png', 'w').write('new')", failure)
    out = tmp_path / "out"
    out.mkdir()
    (out / "figure.png").write_text("old")
    with pytest.raises(SystemExit, match=f"01_test.*{message}"):
        main(["figures", "--out", str(out)])
    assert [(path.name, path.read_text()) for path in out.iterdir()] == [("figure.png", "old")]


def test_figures_skips_the_tooth_and_keeps_its_pictures(tmp_path, notebooks, monkeypatch, capsys):
    notebooks("open('first', 'w').close()", "open('second', 'w').close()", "1 / 0")
    (tmp_path / "02_test.ipynb").rename(tmp_path / "10_tooth.ipynb")
    monkeypatch.setenv("RKALIB_DATA", str(tmp_path))
    out = tmp_path / "out"
    out.mkdir()
    (out / "tooth_images.png").write_text("old")
    main(["figures", "--out", str(out)])
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "10_tooth" in line)
    assert "`rkalib run tooth --out DIR` gets it" in line
    assert (out / "tooth_images.png").read_text() == "old"
    assert (out / "first").exists() and (out / "second").exists()


def test_figures_runs_the_tooth_from_the_cache(tmp_path, notebooks, monkeypatch, reference):
    notebooks("open('tooth_images.png', 'w').write('new')")
    (tmp_path / "00_test.ipynb").rename(tmp_path / "10_tooth.ipynb")
    monkeypatch.setenv("RKALIB_DATA", str(reference / "matrices"))
    main(["figures", "--out", str(tmp_path / "out")])
    assert (tmp_path / "out/tooth_images.png").read_text() == "new"


def test_the_kernel_is_our_own_and_stores_no_progress(tmp_path, notebooks, monkeypatch):
    foreign = tmp_path / "kernels" / "python3"
    foreign.mkdir(parents=True)
    (foreign / "kernel.json").write_text(json.dumps({"argv": ["false"], "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    notebooks(
        "import sys, rkalib; rkalib._system.progress._DELAY = 0\n"
        "rkalib.solve([[1]], [1], 10**7); print(sys.executable)"
    )
    main(["figures", "--out", str(tmp_path / "out")])
    outputs = nbformat.read(tmp_path / "out/notebooks/00_test.ipynb", 4).cells[-1].outputs
    assert [output.text for output in outputs] == [sys.executable + "\n"]


def test_without_the_extra_the_command_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "papermill", None)
    with pytest.raises(SystemExit, match=r"rkalib\[notebooks\]"):
        main(["figures", "--out", "unused"])


@pytest.mark.parametrize(
    ("notebook", "matrix", "says"),
    [
        ("tomography", "isttok", "least-squares solution stands in"),
        ("tomography", "ash219", "pictures are left out"),
        ("bounds", "isttok", "row space"),
    ],
)
def test_notebooks_take_real_data(tmp_path, reference, monkeypatch, notebook, matrix, says):
    monkeypatch.setenv("RKALIB_DATA", str(reference / "matrices"))
    main(["run", notebook, f"--set=matrix={matrix}", "--set=steps=200", "--out", str(tmp_path)])
    (done,) = (nbformat.read(path, 4) for path in (tmp_path / "notebooks").iterdir())
    assert says in str([cell.get("outputs") for cell in done.cells])
