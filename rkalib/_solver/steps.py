"""What a run needs before its first step: the rows as the kernels take them, and their order."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._system import System, arguments
from .._system.arguments import Array, Box

Seed: TypeAlias = (
    int | ArrayLike | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | None
)
Limits: TypeAlias = tuple[Any, Any]  # each a float, or an array with an entry per unknown


def limits(box: Box, system: System, dtype: type, origin: Array | None = None) -> Limits | None:
    """Check a box, and measure it from `origin`."""
    checked = arguments.box(box, system.n)
    if checked is None:
        return None
    if dtype is complex:
        raise ValueError("box is given, but the system is complex. A box needs real numbers.")
    lower, upper = (
        limit if origin is None or np.isinf(limit).all() else limit - origin for limit in checked
    )
    return lower if lower.ndim else float(lower), upper if upper.ndim else float(upper)


class Steps:
    """A system, ready to be stepped through."""

    def __init__(self, system: System) -> None:
        from . import kernels

        rows, self.kernels, self.order = system.rows, kernels, system.order
        if isinstance(rows, np.ndarray):
            values, columns, starts = rows.ravel(), None, np.arange(len(rows) + 1) * system.n
        else:
            values, starts = rows.data, rows.indptr.astype(np.int64)
            narrow = np.int32 if system.n < 2**31 else np.int64
            columns = rows.indices.astype(narrow, copy=False).view(f"u{narrow().itemsize}")
        self.random = system.kind == "random"
        self.storage = values, columns, starts, system.slack
        self.m, self._longest = len(system.p), int(np.diff(starts).max())
        if self.random:
            self._table = kernels.alias_table(system.p)

    def chunk(self, trials: int) -> int:
        """Return the steps per kernel call: few enough that Ctrl-C is felt and draws stay small."""
        return max(1, min(2**15, 2**26 // self._longest) // trials)

    def picker(self, rng: np.random.Generator, trials: int = 1) -> Callable[[int], Array]:
        """Return a function that gives the rows of the next so many steps, a column per trial.

        How the steps are cut into calls does not change the rows.
        """
        order, waiting = self.order, np.empty((0, trials), np.int64)

        def drawn(size: int) -> Array:
            return self.kernels.draw(*self._table, rng.random(size * trials)).reshape(size, trials)

        def swept(size: int) -> Array:
            nonlocal waiting
            if size > len(waiting):
                sweep = np.arange(self.m) if isinstance(order, str) else order
                block = np.tile(sweep, (-((len(waiting) - size) // len(sweep)), trials, 1))
                if isinstance(order, str):
                    rng.permuted(block, axis=2, out=block)
                waiting = np.concatenate([waiting, block.swapaxes(1, 2).reshape(-1, trials)])
            picks, waiting = waiting[:size], waiting[size:]
            return np.ascontiguousarray(picks)

        return drawn if self.random else swept
