"""``rkalib figures`` and ``rkalib run``: the numbered notebooks, run for their figures."""

import ast
import contextlib
import io
import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import nbformat

from .. import datasets
from .._files import claims
from .._files.paths import bundled
from .._system import threads
from . import runner

_DOWNLOADS = {"10_tooth": "tooth-128"}  # the notebooks that fetch a data set
_MOST_AT_ONCE = 4


def missing_data(notebook: Path) -> str | None:
    """Say how to get the data set that the notebook would download, unless it is in the cache."""
    if name := _DOWNLOADS.get(notebook.stem):
        try:
            datasets.files(name, download=False)
        except OSError:
            return f"{name} is not in the cache; `rkalib run {notebook.stem[3:]} --out DIR` gets it"
    return None


def run_all(out: Path) -> None:
    """Write every figure, and the table of claims, to `out`. Nothing is downloaded."""
    ready = []
    for path in _notebooks():
        if reason := missing_data(path):
            print(f"Skipping {path.stem} and keeping any figures of it: {reason}.", flush=True)
        else:
            ready.append(path)
    _run(ready, {}, out, tabulate=True)


def run_one(notebook: str, settings: Sequence[str], out: Path) -> None:
    """Run the notebook of that name, with settings of the form NAME=VALUE."""
    name = Path(notebook).stem
    chosen = [path for path in _notebooks() if name in (path.stem, path.stem[3:])]
    if not chosen:
        names = ", ".join(path.stem[3:] for path in _notebooks())
        raise ValueError(f"There is no notebook {name!r} to run. Choose from {names}.")
    parameters = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals or key == "out":
            raise ValueError(f"--set got {setting!r}. Pass NAME=VALUE, and the folder as --out.")
        parameters[key] = _literal(value)
    _run(chosen, parameters, out, tabulate=False)


def _notebooks() -> list[Path]:
    numbered = sorted(bundled("notebooks").glob("[0-9]*.ipynb"))
    return [path for path in numbered if not path.stem.endswith("playground")]


def _literal(text: str) -> Any:
    """Read a value as Python would, or else as a string."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _run(paths: Sequence[Path], parameters: dict[str, Any], out: Path, tabulate: bool) -> None:
    with runner.staged(out) as stage:
        (stage / "notebooks").mkdir()
        print(f"Running {', '.join(path.stem for path in paths)}", flush=True)
        if len(paths) == 1:
            _execute(paths[0], parameters, stage)
        else:
            for i, path in enumerate(_side_by_side(paths, parameters, stage), 1):
                print(f"[{i}/{len(paths)}] {path.stem}", flush=True)
        claims.collect(stage)
        if not tabulate:
            (stage / "claims.md").unlink()
    print(f"Wrote {out}")


def _side_by_side(paths: Sequence[Path], parameters: dict[str, Any], stage: Path) -> Iterator[Path]:
    """Run several notebooks at once, and yield each as it ends. The later ones take longest."""
    workers = min(threads.cores(), _MOST_AT_ONCE)
    waiting = list(paths)
    running: dict[Future[None], Path] = {}
    # Processes, because papermill changes the working folder. None is handed a job ahead of time,
    # so that none starts after a failure or Ctrl-C.
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        while waiting or running:
            while waiting and len(running) < workers:
                path = waiting.pop()
                running[pool.submit(_execute_quietly, path, parameters, stage)] = path
            job = next(as_completed(running))
            job.result()
            yield running.pop(job)


def _execute_quietly(path: Path, parameters: dict[str, Any], stage: Path) -> None:
    """Run without progress bars, which would overwrite those of the other notebooks."""
    os.environ["RKALIB_PROGRESS"] = "0"
    with contextlib.redirect_stderr(io.StringIO()):
        _execute(path, parameters, stage)


def _execute(path: Path, parameters: dict[str, Any], stage: Path) -> None:
    done = runner.execute(path, parameters | {"out": "."}, stage)
    nbformat.write(done, stage / "notebooks" / path.name)
