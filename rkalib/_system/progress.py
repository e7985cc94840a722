"""The progress bar of long work."""

import io
import os
import sys
from typing import Any

from tqdm import tqdm

_DELAY = 1.5  # seconds of work before a bar appears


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
