"""Parts of experiments that several notebooks need."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import _system
from .._exact.operator import Operator
from .._exact.spectrum import factor
from .._solver.simulate import Simulation
from .._system import arguments, memory, threads
from .._system.accuracy import TOLERANCE
from .._system.arguments import Array, MatrixLike
from ..datasets import Dataset


@dataclass(frozen=True, eq=False)
class Agreement:
    """The result of `agreement`. As a string, it is a sentence that says the same.

    Attributes
    ----------
    residual : ndarray
        Simulated minus exact, in standard errors, at each step.
    judged : ndarray of bool
        The steps at which the mean of the trials is close enough to normal to be judged.
    worst : float
        The largest size of a judged residual.
    limit : float
        What `worst` would pass in one run of 10,000, if the means were normal.
    """

    residual: Array
    judged: Array
    worst: float
    limit: float

    def __str__(self) -> str:
        if not self.judged.any():
            return "The trials are too few, or too skewed, for standard errors to judge them."
        text = (
            f"Over {self.judged.sum():,} values of k, simulation and formula differ by at most "
            f"{self.worst:.2f} standard errors; chance explains up to {self.limit:.1f}."
        )
        if skipped := np.count_nonzero(~self.judged):
            text += f" At {skipped:,} other k, the trials are too skewed for this test."
        if self.worst >= self.limit:
            text += " **They disagree.** Too few trials can miss a rare row that has much noise."
        return text


def agreement(run: Simulation, exact: Array) -> Agreement:
    """Measure a simulation against the exact curve, in standard errors.

    A step is judged if there are more than 100 + 25 skewness**2 trials, a form of Cochran's rule.
    The limit is Student's t with Bonferroni's correction for the number of steps.
    """
    trials = len(run.squared_error)
    if trials < 2:
        raise ValueError("trials is 1, which gives no standard error. Pass at least 2.")
    sem = run.sem + TOLERANCE * exact + 1e-290  # the formula has an error of its own
    standard = (run.squared_error - run.mean) / (sem * np.sqrt(trials))
    skewness = np.einsum("tk,tk,tk->k", standard, standard, standard) / trials
    residual = (run.mean - exact) / sem
    # Trials that all coincide are right, as at k = 0, or else have missed a rare row.
    varied = run.sem > TOLERANCE * exact
    judged = np.where(varied, trials > 100 + 25 * skewness**2, np.abs(residual) < 1)
    judged &= judged[varied].any() or not varied.any()
    limit = -special.stdtrit(trials - 1, 1e-4 / (2 * len(exact)))
    return Agreement(residual, judged, float(np.abs(residual[judged]).max(initial=0)), float(limit))


def conditioned(m: int, n: int, condition: float, rng: np.random.Generator) -> Array:
    """Draw an m x n matrix whose singular values fall geometrically from 1 to 1 / condition."""
    left, _, right = np.linalg.svd(rng.standard_normal((m, n)), full_matrices=False)
    return left * np.geomspace(1, 1 / condition, len(right)) @ right


def signal(data: Dataset) -> tuple[Array, str]:
    """Return a data set's signal, or what stands in for it, and a sentence that says which."""
    if data.x is not None:
        return data.x, "The true signal is known."
    if data.y is None:
        return np.zeros(data.A.shape[1]), (
            "There is neither a true signal nor a measurement, so the starting error is zero and "
            "the curve shows the noise alone."
        )
    system = _system.check(data.A, data.y)
    with threads.numerics():
        spectrum = factor(system)
        x = spectrum.basis @ spectrum.least_squares()[0]
    return x, "The true signal is not known, so the least-squares solution stands in for it."


def restrict(A: MatrixLike, z0: Array) -> tuple[Array, Array, float]:
    """Return A and z0 on the row space of A, and the squared norm of the rest of z0.

    The published bounds need full column rank. They hold for this system, and the rest of z0 adds
    the same constant to them as to the MSE. A matrix of full column rank comes back unchanged.
    """
    system = _system.check(A)
    with threads.numerics():
        inside, frozen = _system.split(system.start(z0), system.row_space)
        return arguments.matrix(A) @ system.row_space, inside, float(frozen @ frozen)


def floor_matrix(A: MatrixLike) -> Array:
    """Return K with ``limiting_mse(A, eta) = eta @ K @ eta``, for rows drawn by squared norm."""
    system = _system.check(A)
    m = len(system.kept)
    memory.require(5.0 * m * m, f"The floor as a {m} x {m} quadratic form")
    with threads.numerics():
        spectrum = factor(system)
        U, p = spectrum.U, spectrum.p
        centre = (p / system.norms)[:, None] * U / spectrum.s  # z* = centre' eta
        residual = np.diag(1 / system.norms) - U @ centre.T
        cost = p * spectrum.gather(Operator(spectrum, 1.0).solve(np.eye(len(spectrum.s))))
        K = np.zeros((m, m))
        K[np.ix_(system.kept, system.kept)] = centre @ centre.T + (residual.T * cost) @ residual
    return K
