"""The curve and the floor for a fixed order of rows.

A sweep is the affine map z <- z - E z + K b. No chance is left but that of the noise, so the error
is a matrix X: its first column is the mean, and the others multiply white noise. The ends of the
sweeps approach the X* with E X* = K b, and d sweeps close the share E_d of the distance to it.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from .._system import System, arguments, memory, threads, workspace
from .._system.arguments import MAX_STEP, Array
from .._system.progress import progress
from .._system.threads import product
from . import rounding
from .modes import dyadic
from .start import Start

_PANEL = 128  # rows that are applied at once


def require_room(system: System, last: float) -> None:
    """Refuse a curve up to step `last` that may not fit."""
    (m, n), rank = system.shape, min(system.shape)
    jumps = (int(min(last, MAX_STEP)) // system.sweep).bit_length()
    memory.require(
        (workspace(m, n) + 2.0 * m * rank + jumps * rank**2) * system.rows.dtype.itemsize / 8,
        f"The exact curve of {system.name} in a fixed order",
        "solve, simulate and recommend still work at this size.",
    )


class Sweeps:
    """The MSE at one relaxation, without its constant part. Steps come sorted and distinct."""

    def __init__(self, start: Start, order: Array, w: float, rtol: float) -> None:
        self.spectrum, self.start, self.w, self.rtol = start.spectrum, start, w, rtol
        self.order, self.unit = order, len(order)
        dear = self.spectrum.noise.variance.any() and len(start.inside) > 48
        self.fan = 4 if dear else 64  # how many steps a search looks at together
        E, self._target, self._mix = self._one_sweep()
        self._jumps: tuple[tuple[Array, bool], ...] = (_jump(E),)
        self._known: dict[int, Array] = {}

    def floats(self) -> int:
        """Count the numbers that are kept."""
        kept = self._target.nbytes + self._mix.nbytes + len(self._jumps) * self._jumps[0][0].nbytes
        return kept // 8

    def _panel(self, rows: Array) -> tuple[Array, Array]:
        """Return these rows P, and the K of a pass through them, which is z <- z + K (b - P z)."""
        P = self.spectrum.U[rows]
        lower = P @ P.T.conj()
        np.fill_diagonal(lower, 1 / self.w)
        gain = linalg.solve_triangular(lower, P, lower=True, trans="C", check_finite=False)
        return P, gain.T.conj()

    def _one_sweep(self) -> tuple[Array, Array, Array]:
        """Return E, X*, and the orthonormal mixtures of white noise that X*'s columns multiply."""
        U, noise = self.spectrum.U, self.spectrum.noise
        E, K = np.zeros((U.shape[1],) * 2, U.dtype), np.zeros_like(U)  # K is held transposed
        for first in reversed(range(0, self.unit, _PANEL)):  # E is that of the later panels
            rows = self.order[first : first + _PANEL]
            P, gain = self._panel(rows)
            gain -= product(E, gain)
            E += product(gain, P)
            np.add.at(K, rows, gain.T)
        driven, mix = (noise.mean @ K)[:, None], np.empty((len(U), 0))
        if noise.variance.any():
            white = noise.root[:, None] * K if noise.root.ndim == 1 else noise.root.T @ K
            mix, factor = np.linalg.qr(white.conj())
            driven = np.hstack([driven, factor.T.conj()])
        # E_jl is of the size sqrt(s_j s_l), so the scaled matrix is well conditioned.
        scale = np.sqrt(self.spectrum.s)[:, None]
        return E, np.linalg.solve(E / scale / scale.T, driven / scale) / scale, mix

    def _jump(self, digit: int) -> tuple[Array, bool]:
        """Return what 2**digit sweeps do, as `_jump` does."""
        jumps = self._jumps
        while digit >= len(jumps) and jumps[-1][0].any():
            M, small = jumps[-1]
            if small:
                jumps += ((product(M, M) if np.abs(M).max() > 1e-140 else 0 * M, True),)
            else:
                jumps += (_jump(2 * M - product(M, M)),)
            self._jumps = jumps
        return jumps[min(digit, len(jumps) - 1)]

    @threads.lazy
    def horizon(self) -> float:
        """A step by which nothing is left of the start."""
        for digit in range((MAX_STEP // self.unit).bit_length()):
            if not self._jump(digit)[0].any():
                return self.unit * 2 ** max(digit, 1)
        return math.inf

    def grid(self, last: int) -> Array:
        """Return counts from 1 to `last` for a search. Each follows by one product."""
        return dyadic(last, 2 * self.fan)

    def _states(self, sweeps: list[int]) -> Iterator[Array]:
        """Yield X after each of these numbers of sweeps, which are sorted."""
        X = np.zeros_like(self._target, np.result_type(self._target, self.start.inside))
        X[:, 0] = self.start.inside
        for done, count in itertools.pairwise([0, *sweeps]):
            gap = count - done
            for digit in reversed(range(gap.bit_length())):
                if gap >> digit & 1:
                    M, small = self._jump(digit)
                    if not M.any():
                        X = self._target
                        break
                    moved = product(M, self._target - X)
                    X = self._target - moved if small else X + moved
            yield X

    def _passes(self, ends: list[int]) -> Iterator[tuple[Array, Array, float]]:
        """Yield what the first rows of a sweep do, up to each of the sorted `ends`.

        They turn X into T X + J, and bring in noise of some variance that X does not hold yet.
        """
        noise, (m, rank) = self.spectrum.noise, self.spectrum.U.shape
        edges = rank + np.cumsum([0, self._target.shape[1]])
        random = m if self._mix.size else 0
        dtype = np.result_type(self._target, self._mix)
        Z, done = np.eye(rank, edges[1] + random, dtype=dtype), 0
        for end in ends:
            for first in range(done, end, _PANEL):
                rows = self.order[first : min(first + _PANEL, end)]
                P, gain = self._panel(rows)
                misfit = -product(P, Z)
                misfit[:, rank] += noise.mean[rows]
                if random and noise.root.ndim == 1:
                    misfit[:, rank + 1 : -m] += noise.root[rows, None] * self._mix[rows]
                    misfit[np.arange(len(rows)), rows - m] += noise.root[rows]
                elif random:
                    misfit[:, rank + 1 : -m] += noise.root[rows] @ self._mix
                    misfit[:, -m:] += noise.root[rows]
                Z += product(gain, misfit)
            done, (T, J, fresh) = end, np.hsplit(Z, edges)
            yield T, J, max(0.0, self.start.variance(fresh) - self.start.variance(J[:, 1:]))

    def _measure(self, X: Array, fresh: float = 0.0) -> Array:
        return np.array([self.start.bias(X[:, 0]), self.start.variance(X[:, 1:]) + fresh])

    def parts(self, k: Array) -> tuple[Array, Array]:
        """Return the bias and the amplified noise, which make up the whole MSE."""
        known = dict(self._known)
        ends: dict[int, list[int]] = {}  # by the number of whole sweeps before them
        for step in k.tolist():
            if step not in known:
                ends.setdefault(step // self.unit, []).append(step % self.unit)
        # States come by sweep and passes by row, so as many states as fit wait for each pass.
        room = memory.KEPT_SHARE * memory.limit() / self._target.nbytes
        waiting: dict[int, list[tuple[int, Array]]] = {}
        held, last = 0, max(ends, default=0)
        with progress("sweeps", sum(map(len, ends.values())), "value") as bar:
            for count, X in zip(ends, self._states(list(ends)), strict=True):
                for end in ends[count]:
                    waiting.setdefault(end, []).append((count * self.unit + end, X))
                for step, _ in waiting.pop(0, []):
                    known[step] = self._measure(X)
                    bar.update()
                held += ends[count] != [0]
                if waiting and (held >= room or count == last):
                    rows = sorted(waiting)
                    for end, (T, J, fresh) in zip(rows, self._passes(rows), strict=True):
                        for step, state in waiting[end]:
                            known[step] = self._measure(product(T, state) + J, fresh)
                            bar.update()
                    waiting, held = {}, 0
        self._known = known if len(known) < 2**15 else {}
        return tuple(arguments.finite(np.array([known[step] for step in k.tolist()])).T)

    def reach(self, last: int) -> Callable[[Array], Array]:
        """Return the curve as a function."""
        return lambda k: np.add(*self.parts(k))

    def __call__(self, k: Array) -> Array:
        values = np.add(*self.parts(k))
        rounding.check_curve(self.spectrum, self.w, self.start.inside, k, values, self.rtol)
        return values

    def floor(self) -> float:
        """Return the limit of the curve at the ends of the sweeps."""
        floor = float(arguments.finite(self._measure(self._target).sum()))
        rounding.check_floor(self.spectrum, self.w, floor, self.rtol)
        return floor


def _jump(E: Array) -> tuple[Array, bool]:
    """Return E and False, or I - E and True once that is small. Each keeps its digits that way."""
    T = np.eye(len(E)) - E
    return (T, True) if np.vdot(T, T).real < 0.25 else (E, False)
