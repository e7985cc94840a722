"""`rkalib report`, on systems whose answers are known by hand."""

import html
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import io

from rkalib._commands.cli import main
from rkalib.compendium import _report_inputs
from rkalib.compendium._report_findings import Findings

OPTIONS = dict.fromkeys(["noise_std", "noise", "measurements", "signal", "start_error"])


@pytest.fixture
def summarise(tmp_path):
    def summary(A, relaxation=1, last_step=None, **options):
        given = OPTIONS | {"sampling": "norm", "matrix": np.array(A)} | options
        for name, value in given.items():
            if isinstance(value, list | np.ndarray):
                np.save(tmp_path / name, value)
                given[name] = f"{name}.npy"
        return Findings(
            _report_inputs.load(**given, folder=tmp_path), relaxation, last_step
        ).summary

    return summary


def test_page_and_summary_for_an_awkward_name(tmp_path, monkeypatch):
    name = "my 'a' \"b\" $x$ {y} <b>*z*_1_ \\ `é`.CSV"
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("1;0\n0;0\n0;1\n")
    (tmp_path / "x.txt").write_text("3\n4\n")
    main(["report", name, "--noise-std", "0.5", "--signal", "x.txt", "--out", "out"])
    facts = json.loads((tmp_path / "out/summary.json").read_text())
    expected = {"format_version": 1, "rows": 3, "columns": 2, "rank": 2, "zero_rows": 1}
    assert facts.items() >= (expected | {"matrix": name}).items()
    assert facts["floor"] == pytest.approx(0.5)
    assert facts["near_floor"]["step"] == 9  # the gap of 24.5 halves until it is below 0.05
    assert facts["best_stop"] == {"step": None, "mse": pytest.approx(0.5)}
    assert facts["bound_floors"] == {"Zouzias-Freris": pytest.approx(0.5)}
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert html.unescape(re.search("<strong>([^<]*)</strong>", page)[1]) == name
    assert "<script" not in page
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^#"]+)', page)} == {"data:"}


def test_noise_and_signal_come_from_measurements(summarise):
    facts = summarise([[1], [1], [1], [0]], measurements=[1, 2, 6, 99])
    assert facts["noise_std"] == pytest.approx(7**0.5)  # (4 + 1 + 9) / (3 - 1)
    assert facts["initial_mse"] == pytest.approx(9)
    assert facts["floor"] == pytest.approx(7)
    assert "estimated" in facts["notes"][0]
    assert "least-squares solution stands in" in facts["notes"][1]


def test_without_a_signal_the_noise_is_shown_alone(summarise):
    facts = summarise(np.diag([1, 2]), noise_std=[1, 4], sampling=[3, 1])
    assert (facts["initial_mse"], facts["floor"]) == (0, pytest.approx(5))
    assert facts["best_stop"]["step"] == 0
    assert facts["bound_floors"] == {"Wang-Agaskar-Lu": pytest.approx((0.75 + 1) / 0.25)}
    assert "noise alone" in facts["notes"][1]


def test_fixed_noise_lost_rank_and_relaxation(summarise):
    facts = summarise([[1, 0]], 0.5, 1, noise=[1], start_error=[-2, 3])
    assert (facts["rank"], facts["null_space_error"], facts["bound_floors"]) == (1, 9, {})
    assert facts["best_stop"] == {"step": 2, "mse": pytest.approx(9 + 1 / 16)}
    assert facts["best_relaxation"]["relaxation"] == pytest.approx(2 / 3, abs=1e-4)
    assert facts["best_relaxation"]["mse_as_given"] == pytest.approx(9.25)


def test_without_noise_the_goal_is_a_millionth(summarise):
    facts = summarise(np.eye(2), noise_std=0, signal=[3, 4])
    assert (facts["floor"], facts["near_floor"]["step"]) == (0, 20)


def test_variables_are_named_after_a_colon(summarise, tmp_path):
    io.savemat(tmp_path / "all.mat", {"A": np.eye(2), "B": 2 * np.eye(2), "x": [3, 4]})
    facts = summarise(0, matrix="all.mat:B", noise_std=1, signal="all.mat:x")
    assert (facts["initial_mse"], facts["floor"]) == pytest.approx((25, 0.5))
    with pytest.raises(ValueError, match=r"write all\.mat:NAME"):
        summarise(0, matrix="all.mat", noise_std=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--noise-std"),
        ({"measurements": [1, 2]}, "no residual.*--noise-std"),
        ({"matrix": "fan-148x100"}, "fit exactly"),
        ({"noise_std": "-1"}, "--noise-std holds -1"),
        ({"noise_std": "nan"}, "--noise-std holds nan"),
        ({"noise_std": "0,1"}, "--noise-std takes a number"),
        ({"noise_std": 0}, "always zero"),
        ({"noise_std": 1, "signal": [1, 2, 3]}, "--signal signal.npy.*length 2"),
        ({"noise_std": 1, "sampling": "even"}, "--sampling takes norm, uniform"),
        ({"noise_std": 1, "last_step": 0.5}, "--last-step"),
        ({"noise_std": 1, "matrix": "well1034"}, "Nor is it a data set.*well1033"),
    ],
)
def test_mistakes_are_named(summarise, options, message):
    with pytest.raises((ValueError, OSError), match=message):
        summarise(np.eye(2), **options)


@pytest.mark.parametrize(
    ("options", "message"), [(["--noise-std", "1"], "GiB"), (["--relaxation", "x"], "relaxation")]
)
def test_the_command_prints_one_line(tmp_path, options, message):
    header = "%%MatrixMarket matrix coordinate real general\n"
    (tmp_path / "huge.mtx").write_text(header + "2000000000 2000000000 1\n1 1 1\n")
    command = [sys.executable, "-m", "rkalib", "report", "huge.mtx", *options, "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode != 0
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "out").exists()
