"""The moments of the error, one step at a time: the paper's O(m n^2) route."""

from collections.abc import Iterator

import numpy as np

from .._system import System, split
from .._system.arguments import Array
from .._system.progress import progress


def moments(
    system: System, basis: Array, z0: Array, w: float, last: int
) -> Iterator[tuple[Array, Array]]:
    """Yield the mean and covariance of z_0, ..., z_last, in an orthonormal basis of the row space.

    A step is z += w r_i u_i with the residual r_i = b_i - u_i.z. Carrying the covariance, and not
    E[z z'], keeps its digits when the mean is large.
    """
    U, p, noise = system.dense @ basis, system.p, system.noise
    pU = p[:, None] * U
    S, B = U.T @ pU, noise.cov_times(pU)
    mean, C, X = z0 @ basis, np.zeros_like(S), np.zeros_like(U)  # X = Cov(b, z)
    yield mean, C
    with progress("recursion", last) as bar:
        for _ in range(last):
            residual = noise.mean - U @ mean
            drift = residual @ pU
            squares = np.einsum("ij,ij->i", U @ C - 2 * X, U) + noise.variance + residual**2
            change = 2 * (pU.T @ X - S @ C) + w * ((pU.T * squares) @ U - np.outer(drift, drift))
            # Nothing damps a skew part of C, so the change is symmetrised at every step.
            C = C + w / 2 * (change + change.T)
            X = X + w * (B - X @ S)
            mean = mean + w * drift
            yield mean, C
            bar.update()


def mse(system: System, k: Array, z0: Array, w: float) -> Array:
    """Return the MSE at the steps `k`, which are sorted and distinct."""
    frozen = split(z0, system.row_space)[1]
    wanted = set(k.tolist())
    history = enumerate(moments(system, system.row_space, z0, w, int(k[-1])))
    values = [np.trace(C) + mean @ mean for step, (mean, C) in history if step in wanted]
    return np.maximum(values, 0) + frozen @ frozen
