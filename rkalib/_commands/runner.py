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


class NotebookError(Exception):
    """A cell failed. `mistake` is the message, if it raised what the library does for bad input."""

    def __init__(self, message: str, mistake: str | None = None) -> None:
        super().__init__(message)
        self.mistake = mistake


def _own_kernel(scratch: str) -> type[AsyncKernelManager]:
    """Start this interpreter, whatever kernels, start-up files and backend the user has."""
    env = {"IPYTHONDIR": scratch, "MPLBACKEND": "agg"}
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


def execute(path: Path, parameters: Mapping[str, Any], folder: Path) -> NotebookNode:
    """Run the notebook at `path` in `folder`, and return it with its outputs."""
    notebook = nbformat.read(path, as_version=4)
    known = defaults(notebook)
    if unknown := sorted(set(parameters) - set(known)):
        raise ValueError(f"{path.stem} has no parameter {unknown[0]!r}. It has {', '.join(known)}.")
    parameters = {  # a count may be written as 1e6
        name: int(v) if type(known[name]) is int and type(v) is float and v.is_integer() else v
        for name, v in parameters.items()
    }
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
                f"{path.stem} failed in code cell {error.exec_count}: {cause}",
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
