"""The checked system that every numerical module starts from: unit rows, p and scaled noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from . import arguments, memory
from .arguments import Array, Matrix, MatrixLike
from .noise import Noise, ScaledNoise, scale

Sampling: TypeAlias = str | ArrayLike

EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class System:
    """A linear system without its zero rows."""

    rows: Matrix  # u_i = a_i / |a_i|, sparse if A was
    norms: Array  # |a_i|
    kept: Array  # for each row of A, whether it is here
    p: Array
    noise: ScaledNoise

    @property
    def n(self) -> int:
        return self.rows.shape[1]

    def require_room(self) -> None:
        """Refuse a system that is too large for the exact analysis."""
        m, n = self.rows.shape
        memory.require(
            workspace(m, n),
            f"The exact analysis of A ({m} x {n})",
            "solve and simulate still work at this size.",
        )

    @cached_property
    def dense(self) -> Array:
        """The unit rows as an array, for the exact analysis."""
        self.require_room()
        return self.rows if isinstance(self.rows, np.ndarray) else self.rows.toarray()

    @cached_property
    def row_space(self) -> Array:
        """An orthonormal basis, in columns: the identity if A has full column rank."""
        _, values, right = np.linalg.svd(self.dense, full_matrices=False)
        rank = self.rank_of(values)
        return np.eye(self.n) if rank == self.n else right[:rank].T

    def rank_of(self, singular_values: Array) -> int:
        """Count the singular values that stand clear of rounding, as NumPy's matrix_rank does."""
        return int(np.sum(singular_values > max(self.rows.shape) * EPS * singular_values[0]))

    def start(self, z0: ArrayLike) -> Array:
        """Check a starting error."""
        z0 = arguments.vector(z0, "z0", self.n, "column of A (z0 = x0 - x)")
        with np.errstate(over="ignore"):
            arguments.finite(z0 @ z0, "The squared norm of z0")
        return z0

    def require_full_rank(self, rank: int, what: str) -> None:
        """Refuse `what` for a rank-deficient A."""
        if rank < self.n:
            raise ValueError(
                f"A has rank {rank} but {self.n} columns, and {what} needs full column rank. "
                "exact_mse and limiting_mse take any rank."
            )


def workspace(m: int, n: int) -> float:
    """Count the floats that factoring an m x n system and solving for its floor hold at once."""
    return 5.0 * m * n + 8.0 * min(m, n) ** 2


def split(z0: Array, basis: Array) -> tuple[Array, Array]:
    """Return z0's coordinates in a basis of the row space, and the rest, which never moves."""
    inside = z0 @ basis
    return inside, z0 - basis @ inside if len(inside) < len(z0) else np.zeros_like(z0)


def check(A: MatrixLike, noise: Noise = None, p: Sampling = "norm") -> System:
    """Check the arguments that the public calls share."""
    shape: tuple[int, ...] = getattr(A, "shape", ())
    if sparse.issparse(A) and len(shape) == 2:  # a few entries can declare any shape
        memory.require(4.0 * sum(shape), f"The vectors that go with A ({shape[0]} x {shape[1]})")
    rows, norms, kept = _unit_rows(arguments.matrix(A))
    return System(rows, norms, kept, _probabilities(p, kept, norms), scale(noise, kept, norms))


def _unit_rows(A: Matrix) -> tuple[Matrix, Array, Array]:
    """Normalise the rows, by their largest entry first so that no square overflows."""
    kept = (np.count_nonzero(A, axis=1) if isinstance(A, np.ndarray) else np.diff(A.indptr)) > 0
    if not kept.any():
        raise ValueError("A holds only zeros. Pass a matrix with at least one non-zero row.")
    A = A if kept.all() else A[kept]
    if isinstance(A, np.ndarray):
        largest = np.abs(A).max(axis=1)
        A /= largest[:, None]
        length = np.sqrt(np.einsum("ij,ij->i", A, A))
        A /= length[:, None]
    else:
        starts, sizes = A.indptr[:-1], np.diff(A.indptr)
        largest = np.maximum.reduceat(np.abs(A.data), starts)
        A.data /= np.repeat(largest, sizes)
        length = np.sqrt(np.add.reduceat(A.data**2, starts))
        A.data /= np.repeat(length, sizes)
    with np.errstate(over="ignore"):
        return A, arguments.finite(largest * length, "A row norm of A"), kept


def _probabilities(p: Sampling, kept: Array, norms: Array) -> Array:
    if isinstance(p, str):
        by_norm = arguments.choice(p, "p", ("norm", "uniform")) == "norm"
        weights = (norms / norms.max()) ** 2 if by_norm else np.ones(len(norms))
    else:
        weights = arguments.vector(p, "p", len(kept), "row of A")
        bad = (weights < 0) | (kept & (weights == 0))  # a zero row may have no weight
        if bad.any():
            i = np.argmax(bad)
            raise ValueError(f"p holds {weights[i]} at index {i}. Pass positive weights.")
        weights = weights[kept] / weights[kept].max()
    if weights.min() < 1e-200:
        raise ValueError(
            "p gives some row less than 1e-200 of the chance of another. "
            "Rescale the rows of A, or pass p='uniform'."
        )
    return weights / weights.sum()
