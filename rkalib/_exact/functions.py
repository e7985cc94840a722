"""The exact MSE and its limit: Propositions 1 to 3 of the paper."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _system
from .._system import Sampling, System, arguments, threads
from .._system.arguments import Array, MatrixLike
from .._system.noise import Noise
from . import eigen, engine, krylov, recursion
from .operator import Operator
from .spectrum import factor


def exact_mse(
    A: MatrixLike,
    k: ArrayLike,
    z0: ArrayLike,
    noise: Noise = None,
    *,
    p: Sampling = "norm",
    relaxation: float = 1.0,
    method: str = "auto",
) -> Any:
    """Compute ``E |x_k - x|**2`` for randomized Kaczmarz on ``y = A x + noise``.

    The mean is over the row draws, and over the noise if that is random: Propositions 1 and 3 of
    Wang, Agaskar and Lu (2015), extended to any relaxation, rank and noise moments.

    Parameters
    ----------
    A : (m, n) array_like or sparse matrix
        Of any shape and rank. Zero rows are dropped, with their noise.
    k : int or array_like of int
        Numbers of steps, in any order. A step uses one row.
    z0 : (n,) array_like
        The starting error, ``x0 - x``.
    noise : None, (m,) array_like or RandomNoise
        No noise, a fixed vector, or noise with given moments.
    p : "norm", "uniform" or (m,) array_like
        Rows are drawn in proportion to their squared norms, equally, or by these weights.
    relaxation : float
        The step length, strictly between 0 and 2. At 1 a step is a projection.
    method : "auto", "recursion" or "eigen"
        "auto" is the fast engine, whose cost hardly depends on `k`. The others are the paper's
        routes, kept as checks: O(m n^2) time per step, or O(n^4) memory.

    Returns
    -------
    float or ndarray
        The MSE, in the shape of `k`.

    Warns
    -----
    AccuracyWarning
        If the estimated relative error is above 1e-8.

    Examples
    --------
    On the identity, a step wipes out one of two coordinates, so the MSE halves:

    >>> exact_mse(np.eye(2), [0, 1, 2], [3, 4])
    array([25.  , 12.5 ,  6.25])
    """
    system = _system.check(A, noise, p)
    k, z0, w = arguments.steps(k), system.start(z0), arguments.relaxation(relaxation)
    routes = {"auto": _fast, "recursion": recursion.mse, "eigen": eigen.mse}
    route = routes[arguments.choice(method, "method", tuple(routes))]
    wanted, position = np.unique(k.ravel(), return_inverse=True)
    values = np.full(len(wanted), z0 @ z0)
    if wanted.any():
        with threads.numerics():
            values[wanted > 0] = route(system, wanted[wanted > 0], z0, w)
    return arguments.finite(values)[position].reshape(k.shape)[()]


def _fast(system: System, k: Array, z0: Array, w: float) -> Array:
    krylov.require_room(system, float(k[-1]))
    spectrum = factor(system)
    inside, frozen = _system.split(z0, spectrum.basis)
    modes = engine.curve(Operator(spectrum, w), inside, k)
    return np.maximum(modes(k), 0) + frozen @ frozen


def limiting_mse(
    A: MatrixLike,
    noise: Noise,
    *,
    z0: ArrayLike | None = None,
    p: Sampling = "norm",
    relaxation: float = 1.0,
) -> float:
    """Compute the floor: the limit of `exact_mse` as k grows.

    This is ``tr mat(v1)`` of the paper's Proposition 2, averaged over the noise if that is random.

    Parameters
    ----------
    A, noise, p, relaxation
        As in `exact_mse`.
    z0 : (n,) array_like, optional
        Needed only if A is rank deficient: its part in the null space never decays.

    Returns
    -------
    float
        The limiting MSE.

    Examples
    --------
    On the identity, each coordinate of the error ends up equal to its noise:

    >>> round(limiting_mse(np.eye(2), [3, 4]), 12)
    25.0
    """
    system, w = _system.check(A, noise, p), arguments.relaxation(relaxation)
    start = np.zeros(system.n) if z0 is None else system.start(z0)
    with threads.numerics():
        spectrum = factor(system)
        if z0 is None and len(spectrum.s) < system.n:
            raise ValueError(
                f"z0 is missing, but A has rank {len(spectrum.s)} and {system.n} columns, so the "
                "part of z0 in its null space stays for ever. Pass z0 = x0 - x."
            )
        frozen = _system.split(start, spectrum.basis)[1]
        return float(arguments.finite(engine.floor(Operator(spectrum, w)) + frozen @ frozen))


def decay_rate(A: MatrixLike, *, p: Sampling = "norm", relaxation: float = 1.0) -> float:
    """Compute ``lambda_max(Q)``: the factor per step by which a noiseless MSE falls in the end.

    The published bounds promise only ``lambda_max(P) = 1 - s_min(A)**2 / |A|_F**2``. If A is rank
    deficient, this is the rate in its row space.

    Parameters
    ----------
    A, p, relaxation
        As in `exact_mse`.

    Returns
    -------
    float

    Examples
    --------
    >>> round(decay_rate(np.eye(4)), 12)  # a step removes one coordinate in four
    0.75
    """
    system, w = _system.check(A, None, p), arguments.relaxation(relaxation)
    with threads.numerics():
        return 1 - engine.slowest_rate(Operator(factor(system), w))
