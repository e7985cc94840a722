"""The moments of the error, one step at a time: the paper's O(m n^2) route."""

from collections.abc import Iterator

import numpy as np

from .._system import System, split
from .._system.arguments import Array, square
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
    back, B = pU.T.conj(), noise.cov_times(pU)
    S, mean = back @ U, split(z0, basis)[0]
    C, X = np.zeros_like(S), np.zeros_like(U)  # X = Cov(b, z)
    yield mean, C
    with progress("recursion", last) as bar:
        for _ in range(last):
            residual = noise.mean - U @ mean
            drift = back @ residual
            squares = np.vecdot(U, U @ C - 2 * X).real + noise.variance + square(residual)
            change = 2 * (back @ X - S @ C) + w * (
                back * squares @ U - np.outer(drift, drift.conj())
            )
            # Nothing damps a skew part of C, so the change is symmetrised at every step.
            C = C + w / 2 * (change + change.T.conj())
            X = X + w * (B - X @ S)
            mean = mean + w * drift
            yield mean, C
            bar.update()


def mse(system: System, k: Array, z0: Array, w: float) -> Array:
    """Return the MSE at the steps `k`, which are sorted and distinct."""
    basis, wanted = system.row_space, set(k.tolist())
    frozen, view = split(z0, basis)[1], basis[: system.n]
    metric = view.T.conj() @ view
    values = [
        np.vdot(metric, C).real + square(view @ mean + frozen).sum()
        for step, (mean, C) in enumerate(moments(system, basis, z0, w, int(k[-1])))
        if step in wanted
    ]
    return np.maximum(values, 0)
