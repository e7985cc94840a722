"""The compiled inner loops. This module is imported when the algorithm is first run.

A matrix arrives as the three arrays of CSR. Dense rows have `columns` = None, for which numba
compiles each function again without the indirection. In the same way, an option that is None
costs nothing.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .._system.arguments import Array
from .steps import Limits


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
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


inlined: Callable[..., Any] = numba.njit(inline="always")


@numba.njit
def limit_at(limit: float | Array, j: Any) -> float:
    """Return a limit of the box for unknown j. Each kind of limit is compiled apart."""
    if isinstance(limit, float):
        return limit
    return limit[j]


@inlined
def _dot(values: Array, columns: Array | None, first: int, last: int, x: Array) -> Any:
    total = 0.0
    for j in range(np.uint64(first), np.uint64(last)):  # unsigned: no test for a negative index
        total += values[j] * x[j - np.uint64(first) if columns is None else columns[j]]
    return total


@inlined
def _add(values: Array, columns: Array | None, first: int, last: int, c: Any, x: Array) -> None:
    for j in range(np.uint64(first), np.uint64(last)):
        x[j - np.uint64(first) if columns is None else columns[j]] += c * np.conj(values[j])


@inlined
def _within(value: float, box: Limits, j: int) -> float:
    lower, upper = limit_at(box[0], j), limit_at(box[1], j)
    value = lower if value < lower else value
    return upper if value > upper else value


@compiled
def advance(
    values: Array,
    columns: Array | None,
    starts: Array,
    slack: Array | None,
    box: Limits | None,
    b: Array,
    w: float,
    picks: Array,
    x: Array,
    v: Array,
    lag: Array | None,
    since: int,
) -> None:
    """Project x on the rows `picks` in turn. `v` holds the unknowns of the slack.

    With `lag`, add to it each move times its number, counted from `since`. The mean of the last
    L iterates is then x - lag / L, and a sparse step still touches only its row's columns.
    """
    for step, i in enumerate(picks):
        first, last = starts[i], starts[i + 1]
        move = w * (b[i] - _dot(values, columns, first, last, x))
        if slack is not None:
            move -= w * slack[i] * v[i]
            v[i] += move * slack[i]
        if box is None:
            _add(values, columns, first, last, move, x)
            if lag is not None:
                _add(values, columns, first, last, move * (since + step), lag)
        if box is not None:
            for entry in range(np.uint64(first), np.uint64(last)):
                j = entry - np.uint64(first) if columns is None else columns[entry]
                new = _within(x[j] + move * values[entry], box, j)
                if lag is not None:
                    lag[j] += (new - x[j]) * (since + step)
                x[j] = new


@compiled
def record(
    values: Array,
    columns: Array | None,
    starts: Array,
    slack: Array | None,
    box: Limits | None,
    b: Array,
    w: float,
    picks: Array,
    z: Array,
    v: Array,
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
            move, share, change = w * (b[t, i] - along), 1.0, 0.0
            if slack is not None:
                move -= w * slack[i] * v[t, i]
                v[t, i] += move * slack[i]
                share -= slack[i] ** 2  # of the row's squared norm, outside the slack
                tracked[t, 1] += (move * np.conj(move)).real
            if box is None:
                _add(values, columns, first, last, move, x)
                change = (np.conj(move) * (2 * along + share * move)).real
            if box is not None:
                for entry in range(np.uint64(first), np.uint64(last)):
                    j = entry - np.uint64(first) if columns is None else columns[entry]
                    new = _within(x[j] + move * values[entry], box, j)
                    change += (new - x[j]) * (new + x[j])
                    x[j] = new
            tracked[t, 1] += abs(tracked[t, 0]) + abs(change)
            tracked[t, 0] += change
            if due:
                if tracked[t, 1] > (100 + n) * tracked[t, 0]:
                    total = 0.0
                    for unknown in range(n):
                        total += (x[unknown] * np.conj(x[unknown])).real
                    tracked[t, 0], tracked[t, 1] = total, 0.0
                out[t, offset + mark] = tracked[t, 0]
        mark += due


@compiled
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


@compiled
def draw(own: Array, other: Array, uniform: Array) -> Array:
    """Turn each uniform number into a row: its whole part names a bin, its fraction a side."""
    picks = np.empty(len(uniform), np.int64)
    for step in range(len(uniform)):
        position = uniform[step] * len(own)
        i = min(int(position), len(own) - 1)
        picks[step] = i + (other[i] - i) * (position - i >= own[i])
    return picks
