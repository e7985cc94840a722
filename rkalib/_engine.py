"""The curve and the floor of a factored system, each to a tolerance or with a warning."""

import inspect
import math
import warnings
from pathlib import Path

import numpy as np

from . import _inputs, _krylov
from ._inputs import Array
from ._modes import Modes
from ._operator import Operator
from ._system import EPS

TOLERANCE = 1e-8


class AccuracyWarning(RuntimeWarning):
    """A result may be less accurate than the promised relative error of 1e-8."""


def warn_if_inexact(estimate: float, cause: str) -> None:
    """Warn, at the caller's line, if an estimated relative error passes the tolerance."""
    if estimate > TOLERANCE:
        package = Path(__file__).parent
        outside = [Path(frame.filename).parent != package for frame in inspect.stack(0)]
        warnings.warn(
            f"The result has an estimated relative error of {estimate:.0e}, above the tolerance "
            f"of {TOLERANCE:.0e}: {cause}.",
            AccuracyWarning,
            stacklevel=1 + outside.index(True),
        )


def check_rounding(G: Operator, last: float, depth: float = 1.0) -> None:
    """Warn where rounding the input alone moves the MSE by more than the tolerance.

    A curve that falls by `depth` factors of e multiplies the error in its rate by as much.
    """
    # Rounding the rows changes s_j by a relative eps / sqrt(s_j), and k steps only feel s_j > 1/k.
    warn_if_inexact(
        EPS / 2 * depth * min(G.spectrum.condition, math.sqrt(last)),
        f"the rows of A have a condition number of {G.spectrum.condition:.0e}",
    )
    if G.w > 1.9:
        warn_if_inexact(16 * EPS * min(depth / (2 - G.w), last), "the relaxation is very near 2")


def spaced(last: int, ratio: float) -> Array:
    """Return whole numbers from 1 to `last`, each at most `ratio` times or 1 more than the last."""
    count = 2 + int(math.log(last) / math.log(ratio))
    return np.unique(np.append(np.geomspace(1, last, count)[:-1].astype(np.int64), last))


def curve(G: Operator, z0: Array, k: Array, tolerance: float = TOLERANCE) -> Modes:
    """Return modes that give the MSE in the row space at the sorted, distinct steps `k`.

    The space grows until growing it no longer changes the curve. That change is the error of the
    smaller space, and serves as a cautious estimate for the larger.
    """
    last = max(1, int(k[-1]))
    probes = k
    if len(k) > 64:
        probes = k[np.unique(np.searchsorted(k, spaced(last, 1.25)))]
    candidates = _krylov.approximations(G, z0, last, tolerance / 100)
    best = next(candidates)
    before, estimate = best(probes), math.inf
    for modes in candidates:
        values = modes(probes)
        # A start with no part along the slowest mode gets one from rounding: allow for that.
        slowest = np.exp(probes * math.log1p(-min(max(modes.theta.min(), 0), 0.5)))
        scale = np.abs(values) + 1e-14 / TOLERANCE * (z0 @ z0) * slowest + 1e-290
        change = float(np.max(np.abs(_inputs.finite(values) - before) / scale))
        if change < estimate:
            best, estimate = modes, change
        if estimate <= tolerance / 5:
            break
        before = values
    if estimate > tolerance:
        warn_if_inexact(estimate, "the Krylov space stopped growing before the curve settled")
    fall = np.log(z0 @ z0 + 1e-300) - np.log(before[before > 1e-300].min(initial=np.inf))
    check_rounding(G, last, max(1.0, fall))
    return best


def floor_moments(G: Operator) -> tuple[Array, Array]:
    """Return the limiting mean and covariance in the row space, as sums with no cancellation."""
    check_rounding(G, math.inf)
    mean, cov, squares = G.spectrum.least_squares()
    return mean, cov + G.solve(G.spectrum.spread(G.w**2 * squares))


def floor(G: Operator) -> float:
    """Return the limiting MSE in the row space."""
    mean, cov = floor_moments(G)
    return float(mean @ mean + np.trace(cov))


def slowest_rate(G: Operator) -> float:
    """Return the least eigenvalue of G, by Lanczos on its inverse."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    n = len(G.spectrum.s)
    if n == 1:
        return G.w * (2 - G.w)

    def inverse(y: Array) -> Array:
        Y = y.reshape(n, n)
        return G.lowest * G.solve((Y + Y.T) / 2).ravel()

    # The slowest eigenmatrix is positive semidefinite, so the identity has a part along it.
    operator = LinearOperator((n * n, n * n), inverse, dtype=float)
    top = eigsh(operator, 1, v0=np.eye(n).ravel(), tol=1e-11, return_eigenvectors=False)
    return float(G.lowest / top[0])
