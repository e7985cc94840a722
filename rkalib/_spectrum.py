"""A system in the eigenbasis of S = I - P, and the operator G = I - Q in that basis."""

import functools
import math
import operator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from . import _running
from ._inputs import Array
from ._noise import ScaledNoise
from ._system import System


@dataclass(frozen=True)
class Spectrum:
    """What a system keeps for every k, start and relaxation. Null directions are left out."""

    U: Array  # the unit rows, in the eigenbasis
    s: Array  # the eigenvalues of S, largest first
    basis: Array  # its eigenvectors, in columns
    p: Array
    noise: ScaledNoise
    condition: float  # by which rounding the rows is amplified in s

    @cached_property
    def noisy(self) -> bool:
        return bool(self.noise.mean_square.any())

    @cached_property
    def f(self) -> Array:
        """E[b_i u_i]."""
        return (self.p * self.noise.mean) @ self.U

    @cached_property
    def noise_products(self) -> tuple[Array, Array]:
        """F = U' diag(p) B and the entrywise product U * B, where B = E[b b'] diag(p) U."""
        pU = self.p[:, None] * self.U
        B = self.noise.second_moment_times(pU)
        return B.T @ pU, self.U * B

    def gather(self, Y: Array) -> Array:
        """Return h_i = u_i' Y u_i for every row."""
        U = self.U
        parts = _running.in_parts(lambda rows: np.vecdot(U[rows] @ Y, U[rows]), *U.shape)
        return np.concatenate(parts)

    def spread(self, c: Array) -> Array:
        """Return sum_i p_i c_i u_i u_i', exactly symmetric.

        Rows of one sign give a product W'W, for which BLAS needs half the work.
        """
        order = np.argsort(c < 0, kind="stable")
        weights = (self.p * c)[order]

        def part(rows: slice) -> Array:
            W = self.U.take(order[rows], axis=0)
            W *= np.sqrt(np.abs(weights[rows, None]))
            cut = len(W) - np.count_nonzero(weights[rows] < 0)
            Y = W[:cut].T @ W[:cut]
            Y -= W[cut:].T @ W[cut:]
            return Y

        return functools.reduce(operator.iadd, _running.in_parts(part, *self.U.shape))


def jacobi_svd(M: Array) -> tuple[Array, Array, Array]:
    """Return left vectors, singular values and right vectors (in columns) of a tall matrix.

    Small singular values keep their relative accuracy however the rows and columns are scaled.
    """
    values, left, right, work, _, info = linalg.lapack.dgejsv(M, joba=2, jobr=0, jobp=0)
    if info:
        raise np.linalg.LinAlgError("The Jacobi SVD did not converge.")
    return left, values * (work[0] / work[1]), right


def _right_svd(M: Array) -> tuple[Array, Array]:
    """Return the singular values and right vectors, without paying for the left ones."""
    tall = M.shape[0] > M.shape[1]
    _, values, right = np.linalg.svd(np.linalg.qr(M, "r") if tall else M, full_matrices=False)
    return values, right.T


def factor(system: System) -> Spectrum:
    """Diagonalise S = U' diag(p) U through the SVD of its square root."""
    rows, p, root = system.dense, system.p, np.sqrt(system.p)[:, None]
    values, basis = _right_svd(root * rows)
    rank = system.rank_of(values)
    condition = values[0] / values[rank - 1]
    if p.max() > 100 * p.min() and (rank < len(values) or condition > 1e5):
        # Uneven p can imitate ill-conditioning or lost rank. The unit rows tell them apart.
        plain, space = _right_svd(rows)
        true_rank = system.rank_of(plain)
        true_condition = plain[0] / plain[true_rank - 1]
        if true_rank != rank or condition > max(1e5, 10 * true_condition):
            space = space[:, :true_rank]
            left, values, right = jacobi_svd(root * (rows @ space))
            basis = space @ right
            # A likely row's tiny part along a faint direction is only in the left vectors.
            U = np.where(values < root, left * values / root, rows @ basis)
            return Spectrum(U, values**2, basis, p, system.noise, true_condition)
    basis = np.ascontiguousarray(basis[:, :rank])
    U = rows @ basis
    # Rounding in the basis leaves S off-diagonal entries near eps * s_max, which would drive a slow
    # direction by eps * cond^2. One Gram-Schmidt pass on the columns removes them.
    weighted = root * U
    S = weighted.T @ weighted
    s = S.diagonal().copy()
    U -= U @ (np.triu(S, 1) / s[:, None])
    return Spectrum(U, s, basis, p, system.noise, condition)


class Operator:
    """G(Y) = w (S Y + Y S) - w^2 sum_i p_i h_i(Y) u_i u_i', on symmetric matrices.

    The first term multiplies Y entrywise by `diagonal`, and G lies between 1 - w/2 times that term
    and the term itself. Dividing by it therefore preconditions G whatever A is.
    """

    def __init__(self, spectrum: Spectrum, w: float) -> None:
        self.spectrum, self.w = spectrum, w
        self.diagonal = w * np.add.outer(spectrum.s, spectrum.s)
        self.lowest = w * (2 - w) * spectrum.s.min()  # no eigenvalue is below this
        self.highest = w * min(2 * spectrum.s.max(), max(1, 2 - w))  # or above

    def __call__(self, Y: Array, h: Array | None = None) -> Array:
        """Apply G. Pass h = gather(Y) if it is at hand."""
        h = self.spectrum.gather(Y) if h is None else h
        return self.diagonal * Y - self.spectrum.spread(self.w**2 * h)

    @cached_property
    def _single(self) -> "Operator | None":
        """G in single precision, where that is faster and its range and rounding do no harm."""
        U, s, p = self.spectrum.U, self.spectrum.s, self.spectrum.p
        if U.size * len(s) < 1e7 or self.lowest < 1e-12 or self.w > 1.9:
            return None
        U, s, p = (array.astype(np.float32) for array in (U, s, p))
        return Operator(replace(self.spectrum, U=U, s=s, p=p), self.w)

    def solve(self, R: Array, shift: float = 0.0, tolerance: float = 1e-14) -> Array:
        """Solve G(Y) + shift Y = R, to a relative `tolerance` in the norm that G defines."""
        if self._single is None:
            return self._conjugate_gradients(R, shift, tolerance)
        # Single precision gains up to six digits at twice the speed; double corrects in between.
        rounds = math.ceil(math.log(tolerance, 0.9e-6))
        share = tolerance ** (1 / rounds)
        Y = self._single._conjugate_gradients(R, shift, share)
        for _ in range(rounds - 1):
            Y += self._single._conjugate_gradients(R - self(Y) - shift * Y, shift, share)
        return Y

    def _conjugate_gradients(self, R: Array, shift: float, tolerance: float) -> Array:
        size = np.abs(R).max()
        if not 0 < size < np.inf:
            return R.copy()
        R, scale = (R / size).astype(self.diagonal.dtype), self.diagonal + float(shift)
        Y, direction = np.zeros_like(R), R / scale
        energy = first = np.vdot(R, direction)
        with _running.progress("conjugate gradients", unit="product") as bar:
            for _ in range(5000):
                h = self.spectrum.gather(direction)
                image = scale * direction - self.spectrum.spread(self.w**2 * h)
                step = energy / np.vdot(direction, image)
                Y += step * direction
                R -= step * image
                Z = R / scale
                previous, energy = energy, np.vdot(R, Z)
                if energy <= tolerance**2 * first:
                    return size * Y.astype(float)
                direction = Z + energy / previous * direction
                bar.update()
        raise ValueError(f"relaxation is {self.w}, too near 2 for float64. Pass a smaller one.")
