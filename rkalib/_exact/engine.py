"""The curve and the floor of a factored system, each to a tolerance or with a warning."""

import math

import numpy as np
from scipy import linalg

from .._system import EPS, arguments
from .._system.accuracy import TOLERANCE, warn_if_inexact
from .._system.arguments import Array
from . import krylov
from .modes import Modes
from .operator import Operator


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
    candidates = krylov.approximations(G, z0, last, tolerance / 100)
    best = next(candidates)
    values, estimate = best(probes), math.inf
    for modes in candidates:
        before, values = values, modes(probes)
        # A start with no part along the slowest mode gets one from rounding: allow for that.
        slowest = np.exp(probes * math.log1p(-min(max(modes.theta.min(), 0), 0.5)))
        scale = np.abs(values) + 1e-14 / TOLERANCE * (z0 @ z0) * slowest + 1e-290
        change = float(np.max(np.abs(arguments.finite(values) - before) / scale))
        if change < estimate:
            best, estimate = modes, change
        if estimate <= tolerance / 5:
            break
    if estimate > tolerance:
        warn_if_inexact(estimate, "the Krylov space stopped growing before the curve settled")
    check_rounding(G, z0, probes, values)
    return best


def floor_moments(G: Operator) -> tuple[Array, Array]:
    """Return the limiting mean and covariance in the row space, as sums with no cancellation."""
    mean, cov, squares = G.spectrum.least_squares()
    cov += G.solve(G.spectrum.spread(G.w**2 * squares))
    mse = arguments.finite(np.array([mean @ mean + np.trace(cov)]))
    check_rounding(G, np.zeros_like(mean), np.array([np.inf]), mse)
    return mean, cov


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


def check_rounding(G: Operator, z0: Array, k: Array, mse: Array) -> None:
    """Warn if rounding the input alone can move the `mse` at the steps `k` too far."""
    spectrum, w, last = G.spectrum, G.w, float(k.max())
    s, f, p = spectrum.s, spectrum.f, spectrum.p
    k, mse = k[mse > 1e-300], mse[mse > 1e-300]
    least = mse.min(initial=np.inf)
    # A curve that has fallen by so many factors of e multiplies the error in its rate by as much.
    depth = max(1.0, np.log(z0 @ z0 + 1e-300) - np.log(least))

    # Rounding the rows changes s_j by a relative eps / sqrt(s_j), and k steps only feel s_j > 1/k.
    rates = EPS / 2 * depth * min(spectrum.condition, math.sqrt(last))
    # It also leaks the least-squares residual into f, which moves the mean by up to leak / s_j.
    leak = EPS * linalg.norm(p * (spectrum.noise.mean - spectrum.U @ (f / s)))
    arrived, size = -np.expm1(-np.outer(k, w * s)), np.sqrt(mse[:, None])
    mean, moved = ((1 - arrived) * z0 + arrived * f / s) / size, leak * arrived / s / size
    centre = np.linalg.norm(moved * (2 * np.abs(mean) + moved), axis=1).max(initial=0)
    cause = f"the rows of A have a condition number of {spectrum.condition:.0e}"
    warn_if_inexact(max(rates, centre), cause + ", and leave a residual" * bool(centre > rates))

    if w > 1.9:  # steps are almost reflections: they barely damp, and two can cancel
        cancelled = 2 * (p @ spectrum.noise.mean_square) / least
        estimate = 16 * EPS * max(min(depth / (2 - w), last), cancelled)
        warn_if_inexact(estimate, "the relaxation is very near 2")
