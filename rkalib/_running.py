"""How long work behaves: its progress bar and its BLAS threads."""

import contextlib
import functools
import io
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from ._system import System

_DELAY = 1.5  # seconds of work before a bar appears
_THREADED_FLOPS = 1e9  # m n^2 from which a matrix product repays BLAS threads


class _Cell(io.TextIOBase):
    """A line under the running notebook cell, which is blank again once the bar closes."""

    handle: Any = None

    def write(self, text: str) -> int:
        bundle = {"text/plain": text.strip()} if text.strip() else {}
        if self.handle:
            self.handle.update(bundle, raw=True)
        elif bundle:
            self.handle = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)
        return len(text)


def progress(label: str, total: float | None = None, unit: str = "step") -> tqdm:
    """Return a bar that shows where someone is watching, and leaves nothing behind."""
    stream: Any = sys.stderr
    ipython = sys.modules.get("IPython")
    if kernel := getattr(ipython and ipython.get_ipython(), "kernel", None):
        # Only a live front end accepts input; papermill and nbval, which store outputs, do not.
        live = kernel.get_parent().get("content", {}).get("allow_stdin")
        stream = _Cell() if live else sys.__stderr__
    watched = isinstance(stream, _Cell) or (stream is not None and stream.isatty())
    return tqdm(
        desc=label,
        total=total,
        unit=unit,
        unit_scale=total is not None,
        file=stream,
        delay=_DELAY,
        leave=False,
        disable=not watched or os.environ.get("RKALIB_PROGRESS") == "0",
    )


@functools.cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings its own BLAS, which must be loaded to be found)

    return ThreadpoolController()


def one_thread() -> contextlib.AbstractContextManager:
    """Keep BLAS to one thread: on busy cores, its threads spend their time waiting on each other."""
    return _controller().limit(limits=1, user_api="blas")


@contextlib.contextmanager
def exact_work(system: System) -> Iterator[None]:
    """Allow BLAS threads only where the products are large enough to gain from them.

    Overflow passes quietly in here, since each caller checks its result and names the cause.
    """
    m, n = system.dense.shape
    threads = contextlib.nullcontext() if m * n * min(m, n) > _THREADED_FLOPS else one_thread()
    with threads, np.errstate(over="ignore", invalid="ignore"):
        yield
