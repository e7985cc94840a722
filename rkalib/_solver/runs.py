"""Running the algorithm: once on measurements, or many times on its error."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import _system
from .._system import Sampling, arguments, memory, threads
from .._system.arguments import Array, Matrix, MatrixLike
from .._system.noise import Noise
from .._system.progress import progress

Seed = (
    int | ArrayLike | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | None
)

_TEAM = 16  # trials that share a random stream and a thread; a seed's result depends on this


def _storage(rows: Matrix) -> tuple[Array, Array | None, Array]:
    """Return the values, columns and row starts that the kernels take."""
    if isinstance(rows, np.ndarray):
        return rows.ravel(), None, np.arange(len(rows) + 1) * rows.shape[1]
    return rows.data, rows.indices.astype(np.uint64), rows.indptr.astype(np.int64)


def _chunk(starts: Array, trials: int) -> int:
    """Return the steps per kernel call: few enough that Ctrl-C is felt and the draws stay small."""
    longest = int(np.diff(starts).max())
    return max(1, min(2**15, 2**26 // longest) // trials)


def solve(
    A: MatrixLike,
    y: ArrayLike,
    iterations: int,
    *,
    x0: ArrayLike | None = None,
    p: Sampling = "norm",
    relaxation: float = 1.0,
    order: str = "random",
    rng: Seed = None,
    burn_in: int | None = None,
) -> Array:
    """Run Kaczmarz's algorithm on ``y = A x``.

    A step takes one row and sets ``x += relaxation * (y_i - a_i.x) / |a_i|**2 * a_i``.

    Parameters
    ----------
    A : (m, n) array_like or sparse matrix
        Zero rows are skipped. A sparse matrix stays sparse.
    y : (m,) array_like
        The measurements.
    iterations : int
        The number of steps, each of one row.
    x0 : (n,) array_like, optional
        The start; zero by default.
    p : "norm", "uniform" or (m,) array_like
        Rows are drawn in proportion to their squared norms, equally, or by these weights.
    relaxation : float
        The step length, strictly between 0 and 2. At 1 a step is a projection.
    order : "random" or "cyclic"
        Independent draws from `p`, or the rows in turn from the first.
    rng : optional
        Anything that `numpy.random.default_rng` takes.
    burn_in : int, optional
        Return the mean of the iterates ``burn_in, ..., iterations``, where iterate 0 is `x0`.
        That is the average of `tail_average_mse` with ``length = iterations - burn_in + 1``.

    Returns
    -------
    (n,) ndarray
        The last iterate, or the tail average.

    Examples
    --------
    >>> solve([[2, 0], [0, 1]], [6, 4], 2, order="cyclic")
    array([3., 4.])
    >>> solve([[2, 0], [0, 1]], [6, 4], 2, order="cyclic", burn_in=1)  # of (3, 0) and (3, 4)
    array([3., 2.])
    """
    system = _system.check(A, None, p)
    y = arguments.vector(y, "y", len(system.kept), "row of A")
    x = np.zeros(system.n) if x0 is None else arguments.vector(x0, "x0", system.n, "column of A")
    iterations, w = arguments.count(iterations, "iterations"), arguments.relaxation(relaxation)
    cyclic = arguments.choice(order, "order", ("random", "cyclic")) == "cyclic"
    rng = arguments.generator(rng)
    burn_in = iterations if burn_in is None else arguments.count(burn_in, "burn_in")
    if burn_in > iterations:
        raise ValueError(f"burn_in is {burn_in}. Pass at most iterations, which is {iterations}.")
    with np.errstate(over="ignore"):
        b = arguments.finite(y[system.kept] / system.norms, "y over a row norm of A")

    from . import kernels

    storage, table = _storage(system.rows), kernels.alias_table(system.p)
    chunk, lag, done = _chunk(storage[2], 1), np.zeros(system.n), 0
    with progress("solve", iterations) as bar:
        while done < iterations:
            averaging = done >= burn_in
            size = min(chunk, (iterations if averaging else burn_in) - done)
            if cyclic:
                picks = np.arange(done, done + size) % len(b)
            else:
                picks = kernels.draw(*table, rng.random(size))
            since = done - burn_in + 1
            kernels.advance(*storage, b, w, picks, x, lag if averaging else None, since)
            done += size
            bar.update(size)
    return arguments.finite(x - lag / (iterations - burn_in + 1), "The iterate")


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of `simulate`.

    Attributes
    ----------
    squared_error : ndarray
        ``|x_k - x|**2``, with one entry per trial along the first axis and then the shape of `k`.
    """

    squared_error: Array

    @cached_property
    def mean(self) -> Array:
        """The mean over the trials, in the shape of `k`."""
        return self.squared_error.mean(axis=0)

    @cached_property
    def sem(self) -> Array:
        """The standard error of `mean`. It is infinite for a single trial."""
        trials = len(self.squared_error)
        if trials == 1:
            return np.full_like(self.mean, np.inf)[()]
        # Squares of squared errors leave float64 early, so they are taken relative to the mean.
        unit, total = np.where(self.mean > 0, self.mean, 1.0), 0.0
        for first in range(0, trials, _TEAM):
            deviation = (self.squared_error[first : first + _TEAM] - self.mean) / unit
            total += np.einsum("t...,t...->...", deviation, deviation)
        return unit * np.sqrt(total / (trials * (trials - 1)))


def simulate(
    A: MatrixLike,
    k: ArrayLike,
    z0: ArrayLike,
    noise: Noise = None,
    *,
    trials: int,
    p: Sampling = "norm",
    relaxation: float = 1.0,
    rng: Seed = None,
) -> Simulation:
    """Estimate the MSE by running independent trials, spread over the cores.

    Parameters
    ----------
    A, k, z0, p, relaxation
        As in `exact_mse`. A sparse matrix stays sparse.
    noise : None, (m,) array_like or RandomNoise
        A `RandomNoise` is drawn from the Gaussian with its moments, once per trial.
    trials : int
        The number of runs.
    rng : optional
        Anything that `numpy.random.default_rng` takes. A seed fixes the trials, whatever the
        number of cores and whichever steps `k` asks for.

    Returns
    -------
    Simulation
        With ``.squared_error``, ``.mean`` and ``.sem``.

    Examples
    --------
    One step on the identity removes one coordinate of the error (3, 4):

    >>> run = simulate(np.eye(2), 1, [3, 4], trials=100, rng=0)
    >>> np.unique(run.squared_error)
    array([ 9., 16.])
    """
    system = _system.check(A, noise, p)
    k, z0, w = arguments.steps(k), system.start(z0), arguments.relaxation(relaxation)
    trials, rng = arguments.count(trials, "trials", 1), arguments.generator(rng)
    memory.require(
        2.0 * trials * k.size,
        f"Keeping {trials} trials at {k.size} values of k",
        "Ask for fewer trials or fewer values of k.",
    )

    from . import kernels

    wanted, position = np.unique(k.ravel(), return_inverse=True)
    last = int(wanted.max(initial=0))
    storage, table = _storage(system.rows), kernels.alias_table(system.p)
    chunk, entropy = _chunk(storage[2], _TEAM), rng.integers(2**63, size=2).tolist()
    errors = np.empty((trials, len(wanted)))
    errors[:, wanted == 0] = z0 @ z0
    firsts, lock, stop = iter(range(0, trials, _TEAM)), threading.Lock(), threading.Event()

    def run_team(first: int) -> None:
        stream = np.random.default_rng([*entropy, first])
        out = errors[first : first + _TEAM]
        b = np.tile(system.noise.mean, (len(out), 1))
        if root.any():
            white = stream.standard_normal(b.shape)
            b += white * root if root.ndim == 1 else white @ root.T
        z, tracked = np.tile(z0, (len(out), 1)), np.tile([z0 @ z0, 0.0], (len(out), 1))
        for done in range(0, last, chunk):
            if stop.is_set():
                return
            size = min(chunk, last - done)
            picks = kernels.draw(*table, stream.random(size * len(out))).reshape(size, -1)
            low, high = np.searchsorted(wanted, [done, done + size], side="right")
            marks = wanted[low:high] - done - 1
            kernels.record(*storage, b, w, picks, z, tracked, marks, out, low)
            with lock:
                bar.update(picks.size)

    def work(_: int) -> None:
        for first in firsts:  # one iterator, shared: a free thread takes the next team
            if stop.is_set():
                return
            run_team(first)

    workers = min(threads.cores(), -(-trials // _TEAM))
    with (
        threads.numerics(),
        progress("simulate", trials * last) as bar,
        ThreadPoolExecutor(workers) as pool,
    ):
        root = system.noise.root
        try:
            list(pool.map(work, range(workers)))
        finally:
            stop.set()
    if not np.array_equal(wanted, k.ravel()):
        errors = errors[:, position]
    return Simulation(arguments.finite(errors, "The squared error").reshape(trials, *k.shape))
