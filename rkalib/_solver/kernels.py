"""The compiled inner loops. Only `solve` and `simulate` import this module, when first called.

A matrix arrives as the three arrays of CSR. Dense rows have `columns` = None, for which numba
compiles each function again without the indirection.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .._system.arguments import Array


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at the first call, and keep the result on disk if the disk allows it."""
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}}
    uncached = numba.njit(**options)(function)
    try:
        current = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no folder for the cache
        return uncached

    def call(*given: Any) -> Any:
        nonlocal current
        try:
            return current(*given)
        except OSError:  # from the cache, as on a full disk; the function has not started
            current = uncached
            return current(*given)

    return call


_inlined: Callable[..., Any] = numba.njit(inline="always")


@_inlined
def _dot(values: Array, columns: Array | None, first: int, last: int, x: Array) -> float:
    total = 0.0
    for j in range(np.uint64(first), np.uint64(last)):  # unsigned: no test for a negative index
        total += values[j] * x[j - np.uint64(first) if columns is None else columns[j]]
    return total


@_inlined
def _add(values: Array, columns: Array | None, first: int, last: int, c: float, x: Array) -> None:
    for j in range(np.uint64(first), np.uint64(last)):
        x[j - np.uint64(first) if columns is None else columns[j]] += c * values[j]


@_compiled
def advance(
    values: Array,
    columns: Array | None,
    starts: Array,
    b: Array,
    w: float,
    picks: Array,
    x: Array,
    lag: Array | None,
    since: int,
) -> None:
    """Project x on the rows `picks` in turn.

    With `lag`, add to it each move times its number, counted from `since`. The mean of the last
    L iterates is then x - lag / L, and a sparse step still touches only its row's columns.
    """
    for step, i in enumerate(picks):
        first, last = starts[i], starts[i + 1]
        move = w * (b[i] - _dot(values, columns, first, last, x))
        _add(values, columns, first, last, move, x)
        if lag is not None:
            _add(values, columns, first, last, move * (since + step), lag)


@_compiled
def record(
    values: Array,
    columns: Array | None,
    starts: Array,
    b: Array,
    w: float,
    picks: Array,
    z: Array,
    tracked: Array,
    marks: Array,
    out: Array,
    offset: int,
) -> None:
    """Take one step per row of `picks` in each trial, and store |z|^2 after the steps `marks`
    in the columns of `out` from `offset` on.

    The trials take turns, so that the processor can overlap their steps. A step changes |z|^2 by
    a known amount, so `tracked` holds it per trial, with the sum of the sizes that have passed
    through it. It is summed afresh once that sum makes its rounding worse than a plain sum's.
    """
    trials, n = z.shape
    mark = 0
    for step in range(len(picks)):
        due = mark < len(marks) and marks[mark] == step
        for t in range(trials):
            i, x = picks[step, t], z[t]
            first, last = starts[i], starts[i + 1]
            along = _dot(values, columns, first, last, x)
            move = w * (b[t, i] - along)
            _add(values, columns, first, last, move, x)
            change = move * (2 * along + move)
            tracked[t, 1] += abs(tracked[t, 0]) + abs(change)
            tracked[t, 0] += change
            if due:
                if tracked[t, 1] > (100 + n) * tracked[t, 0]:
                    tracked[t, 0], tracked[t, 1] = _dot(x, None, 0, n, x), 0.0
                out[t, offset + mark] = tracked[t, 0]
        mark += due


@_compiled
def alias_table(p: Array) -> tuple[Array, Array]:
    """Build Walker's alias table: bin i keeps a share `own[i]` and gives the rest to `other[i]`.

    SciPy's DiscreteAliasUrn does the same job, but one draw from it costs more than a step.
    """
    own, other = p * len(p), np.arange(len(p))
    short = [i for i in range(len(p)) if own[i] < 1]
    for rich in np.flatnonzero(own >= 1):
        while short and own[rich] >= 1:
            poor = short.pop()
            other[poor] = rich
            own[rich] -= 1 - own[poor]
        if own[rich] < 1:
            short.append(int(rich))
    return own, other


@_compiled
def draw(own: Array, other: Array, uniform: Array) -> Array:
    """Turn each uniform number into a row: its whole part names a bin, its fraction a side."""
    picks = np.empty(len(uniform), np.int64)
    for step in range(len(uniform)):
        position = uniform[step] * len(own)
        i = min(int(position), len(own) - 1)
        picks[step] = i + (other[i] - i) * (position - i >= own[i])
    return picks
