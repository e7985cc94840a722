"""``rkalib figures`` and ``rkalib run``: the numbered notebooks, run for their figures."""

import ast
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nbformat

from .._files import claims
from .._files.paths import bundled
from . import runner


def run_all(out: Path) -> None:
    """Write every figure, and the table of claims, to `out`."""
    _run(_notebooks(), {}, out, tabulate=True)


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
        for i, path in enumerate(paths, 1):
            print(f"[{i}/{len(paths)}] {path.stem}", flush=True)
            done = runner.execute(path, parameters | {"out": "."}, stage)
            nbformat.write(done, stage / "notebooks" / path.name)
        claims.collect(stage)
        if not tabulate:
            (stage / "claims.md").unlink()
    print(f"Wrote {out}")
