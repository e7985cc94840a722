"""Packaging, the environments and the site."""

import io
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import rkalib
from rkalib._system import progress

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_lock_pins_every_dependency_and_names_no_host():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]+)?", line) for line in lines)
    pins = dict(line.split()[0].split("==") for line in lines)
    groups = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
    for wanted in (Requirement(line) for group in groups for line in group):
        assert wanted.name == "rkalib" or pins[wanted.name] in wanted.specifier


def test_conda_gets_the_same_environment():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    *packages, pip = environment["dependencies"]
    extras = ",".join(name for name in PROJECT["optional-dependencies"] if name != "bench")
    assert pip == {"pip": ["--constraint requirements.lock", f"--editable .[{extras}]"]}
    assert PROJECT["requires-python"].replace(">=", "python=") in packages


@pytest.mark.parametrize(
    ("prefix", "variables", "used"),
    [("/envs/rkalib", {}, True), ("/envs/mine", {"RKALIB_CONDA": "1"}, True), ("/base", {}, False)],
)
def test_make_uses_the_conda_environment_and_no_other(prefix, variables, used):
    env = {"PATH": os.environ["PATH"], "CONDA_PREFIX": prefix, **variables}
    plan = subprocess.check_output(["make", "-nB", "figures", "test"], cwd=ROOT, env=env, text=True)
    assert (f"{prefix}/bin/python" in plan, ".venv" in plan) == (used, not used)


def test_import_is_light():
    loaded = python("-c", "import sys, rkalib; print(*sys.modules)").split()
    assert not {"numba", "matplotlib", "IPython", "pooch"} & set(loaded)


def test_a_wheel_carries_the_notebooks_and_the_data_but_no_solutions(tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
    carried = {path.name for path in tmp_path.rglob("*.ipynb")}
    assert carried == {p.name for p in (ROOT / "notebooks").glob("*.ipynb")}
    program = "import rkalib; print(rkalib.datasets.load('fan-148x100').A.shape, rkalib.__file__)"
    assert python("-c", program, cwd=tmp_path).startswith(f"(148, 100) {tmp_path}")


def test_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == metadata.version(
        "rkalib"
    )


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.delenv("RKALIB_PROGRESS", raising=False)
    rkalib.simulate([[1]], 10, [1], trials=2)
    assert ("simulate" in stream.getvalue()) == terminal
