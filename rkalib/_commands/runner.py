"""Running a notebook through papermill, so that two runs give the same bytes.

``python -m rkalib._commands.runner NOTEBOOK...`` refreshes the outputs that the notebooks store.
"""

import ast
import contextlib
import logging
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

_NUMERIC = {"True or False", "a whole number", "a number", "a list of numbers"}
_OR_A_FILE = {"noise_std"}  # parameters that take a file name in place of a number


class NotebookError(Exception):
    """A cell failed. `mistake` is the message, if it raised what the library does for bad input."""

    def __init__(self, message: str, mistake: str | None = None) -> None:
        super().__init__(message)
        self.mistake = mistake


def _own_kernel(scratch: str) -> type[AsyncKernelManager]:
    """Start this interpreter, whatever kernels, start-up files and backend the user has."""
    env = {"IPYTHONDIR": scratch, "MPLBACKEND": "agg"}
    env["PYDEVD_DISABLE_FILE_VALIDATION"] = "1"  # or an older kernel warns about its debugger
    if cache := os.environ.get("RKALIB_DATA"):  # the kernel has another working folder
        env["RKALIB_DATA"] = os.path.abspath(os.path.expanduser(cache)).replace("$", "$$")
    # The kernel leaves its own stderr on the terminal, where the library's progress bars go.
    options = ["--IPKernelApp.capture_fd_output=False", "--IPKernelApp.log_level=CRITICAL"]
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", *options]

    class OwnKernel(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            return KernelSpec(argv=argv, env=env, language="python")

    return OwnKernel


def defaults(notebook: NotebookNode) -> dict[str, Any]:
    """Return the assignments of the cell tagged ``parameters``."""
    (cell,) = (c for c in notebook.cells if "parameters" in c.metadata.get("tags", []))
    lines: Any = ast.parse(cell.source).body
    return {line.targets[0].id: ast.literal_eval(line.value) for line in lines}


def _kind(value: Any) -> str:
    if isinstance(value, list):
        return "a list of numbers" if {*map(_kind, value)} <= _NUMERIC else "a list"
    names = {bool: "True or False", int: "a whole number", float: "a number", str: "text"}
    return names.get(type(value), type(value).__name__)


def _converted(value: Any, default: Any) -> Any:
    if isinstance(value, tuple | list):  # papermill would turn a tuple into a string
        usual = default[0] if isinstance(default, list) and default else None
        return [_converted(item, usual) for item in value]
    is_count = type(default) is int and type(value) is float and value.is_integer()  # as in 1e6
    return int(value) if is_count else value


def _is_like(value: Any, default: Any) -> bool:
    if isinstance(value, list) and isinstance(default, list):
        return len(value) == len(default) and all(map(_is_like, value, default))
    return type(value) is type(default) or (type(value), type(default)) == (int, float)


def _misfits(parameters: Mapping[str, Any], known: Mapping[str, Any]) -> list[str]:
    """Describe each value whose kind or length is not its default's, and refuse the hopeless ones.

    The others may well work: a list of weights for "norm", or None for a seed.
    """
    misfits = []
    for name, value in parameters.items():
        if known[name] is None or _is_like(value, known[name]):
            continue
        given, usual = _kind(value), _kind(known[name])
        misfit = f"{name} is {value!r:.60}, where its default is {usual}: {known[name]!r}."
        if usual in _NUMERIC and not (given in _NUMERIC or value is None or name in _OR_A_FILE):
            raise ValueError(f"{misfit} Pass a value of that kind.")
        misfits.append(misfit)
    return misfits


def execute(path: Path, parameters: Mapping[str, Any], folder: Path) -> NotebookNode:
    """Run the notebook at `path` in `folder`, and return it with its outputs."""
    notebook = nbformat.read(path, as_version=4)
    known = defaults(notebook)
    if unknown := sorted(set(parameters) - set(known)):
        raise ValueError(f"{path.stem} has no parameter {unknown[0]!r}. It has {', '.join(known)}.")
    parameters = {name: _converted(value, known[name]) for name, value in parameters.items()}
    misfits = _misfits(parameters, known)
    logging.getLogger("papermill").setLevel(logging.ERROR)
    bar = {"desc": path.stem, "leave": False, "delay": 0.1 if sys.stderr.isatty() else 20}
    with tempfile.TemporaryDirectory() as scratch:
        try:
            done = papermill.execute_notebook(
                notebook,
                None,
                parameters,
                kernel_name="python3",
                kernel_manager_class=_own_kernel(scratch),
                cwd=str(folder),
                progress_bar=bar,
                shutdown_kernel="immediate",
            )
        except papermill.PapermillExecutionError as error:
            cause = f"{error.ename}: {error.evalue}" if error.evalue else error.ename
            raise NotebookError(
                " ".join(
                    [*misfits, f"{path.stem} failed in code cell {error.exec_count}: {cause}"]
                ),
                error.evalue if error.ename in ("ValueError", "TypeError", "OSError") else None,
            ) from None
        except DeadKernelError:
            raise NotebookError(f"{path.stem}: the kernel died. Was it out of memory?") from None
    return _tidy(done)


def _tidy(notebook: NotebookNode) -> NotebookNode:
    """Drop what differs between runs: timings, random ids, and how printed text was split."""
    notebook.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
    }
    for i, cell in enumerate(notebook.cells):
        cell.id = f"cell-{i}"
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
        if {"hide-input", "hide-cell"} & set(cell.metadata.get("tags", [])):
            cell.metadata["jupyter"] = {"source_hidden": True}  # JupyterLab ignores the tags
        if cell.cell_type == "code":
            outputs: list[NotebookNode] = []
            for output in cell.outputs:
                if "application/vnd.jupyter.widget-view+json" in output.get("data", {}):
                    output.data = {"text/plain": "(Run this notebook to see the sliders.)"}
                if outputs and "name" in output and outputs[-1].get("name") == output.name:
                    outputs[-1].text += output.text
                else:
                    outputs.append(output)
            cell.outputs = outputs
    return notebook


@contextlib.contextmanager
def staged(out: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `out` only if the block ends without an error."""
    created = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(dir=out, prefix=".staging-") as name:
            stage = Path(name).resolve()
            yield stage
            for path in sorted(stage.rglob("*")):
                target = out / path.relative_to(stage)
                if path.is_dir():
                    target.mkdir(exist_ok=True)
                else:
                    path.replace(target)
    finally:
        if created and not any(out.iterdir()):
            out.rmdir()


if __name__ == "__main__":
    for stored in map(Path, sys.argv[1:]):
        print(stored, flush=True)
        with staged(stored.parent) as stage:
            nbformat.write(execute(stored, {}, stage), stage / stored.name)
