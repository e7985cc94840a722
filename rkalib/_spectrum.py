"""A system in the eigenbasis of S = I - P, and the operator G = I - Q in that basis."""

from dataclasses import dataclass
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
        return np.einsum("ij,ij->i", self.U @ Y, self.U)

    def spread(self, c: Array) -> Array:
        """Return sum_i p_i c_i u_i u_i', exactly symmetric."""
        Y = (self.U.T * (self.p * c / 2)) @ self.U
        return Y + Y.T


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
    with _running.one_thread():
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
    s = np.einsum("i,ij,ij->j", p, U, U)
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

    def solve(self, R: Array, shift: float = 0.0, tolerance: float = 1e-14) -> Array:
        """Solve G(Y) + shift Y = R by conjugate gradients."""
        size = np.abs(R).max()
        Y = np.zeros_like(R)
        if size == 0:
            return Y
        R, scale = R / size, self.diagonal + shift
        direction = R / scale
        energy = first = np.vdot(R, direction)
        with _running.progress("conjugate gradients", unit="product") as bar:
            for _ in range(5000):
                image = self(direction) + shift * direction
                step = energy / np.vdot(direction, image)
                Y += step * direction
                R -= step * image
                Z = R / scale
                previous, energy = energy, np.vdot(R, Z)
                if energy <= tolerance**2 * first:
                    return size * Y
                direction = Z + energy / previous * direction
                bar.update()
        raise ValueError(f"relaxation is {self.w}, too near 2 for float64. Pass a smaller one.")
