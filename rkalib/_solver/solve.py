"""Running the algorithm once, on measurements."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _system
from .._system import Order, Sampling, arguments, memory
from .._system.arguments import Array, Box, MatrixLike
from .._system.progress import progress
from .steps import Seed, Steps, limits


def solve(
    A: MatrixLike,
    y: ArrayLike,
    iterations: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    p: Sampling = "norm",
    relaxation: float = 1.0,
    order: Order = "random",
    tikhonov: float = 0.0,
    box: Box = None,
    rng: Seed = None,
    burn_in: int | None = None,
) -> Array:
    """Run Kaczmarz's algorithm on ``y = A x``.

    A step takes one row and sets ``x += relaxation * (y_i - a_i @ x) / |a_i|**2 * conj(a_i)``.

    Parameters
    ----------
    A : (m, n) array_like or sparse matrix
        Real or complex. Zero rows are skipped, and count as no step. A sparse matrix stays sparse.
    y : (m,) array_like
        The measurements. A masked entry leaves its row out.
    iterations : int or array_like of int
        The number of steps, each of one row. An array gives the history of a single run.
    x0 : (n,) array_like, optional
        The start; zero by default.
    p : "norm", "uniform" or (m,) array_like
        Random rows are drawn in proportion to their squared norms, equally, or by these weights.
        In every order, a weight of zero leaves its row out, and `y` may hold anything there.
    relaxation : float
        The step length, strictly between 0 and 2. At 1 a step is a projection.
    order : "random", "cyclic", "shuffled" or array_like of int
        Independent draws from `p`; the rows in turn from the first; a fresh permutation for each
        sweep; or these rows of A, again and again.
    tikhonov : float
        The lambda of ``|A x - y|**2 + lambda |x - x0|**2``, whose minimiser the run then
        approaches. With it, ``p="norm"`` means ``|a_i|**2 + lambda``.
    box : (lower, upper), optional
        Limits to which x is clipped after every step. Each is None, a number or a vector, so
        ``(0, None)`` keeps x non-negative. For real systems only.
    rng : optional
        Anything that `numpy.random.default_rng` takes.
    burn_in : int, optional
        Return the mean of the iterates ``burn_in, ..., iterations``, where iterate 0 is `x0`.
        That is the average of `tail_average_mse` with ``length = iterations - burn_in + 1``.

    Returns
    -------
    ndarray
        The last iterate, or the tail average. If `iterations` is an array, one for each entry, in
        rows.

    Examples
    --------
    >>> solve([[2, 0], [0, 1]], [6, 4], 2, order="cyclic")
    array([3., 4.])
    >>> solve([[2, 0], [0, 1]], [6, 4], 2, order="cyclic", burn_in=1)  # of (3, 0) and (3, 4)
    array([3., 2.])

    To watch a run, ask for all its steps in one call. A loop of short calls is another algorithm,
    because each call starts again at the first row, and forgets what `tikhonov` has stored.

    >>> solve([[2, 0], [0, 1]], [6, 4], [0, 1, 2], order="cyclic")
    array([[0., 0.],
           [3., 0.],
           [3., 4.]])
    """
    system = _system.check(A, None, p, order=order, tikhonov=tikhonov, y=y, allow_complex=True)
    b, x = system.scaled(y), np.zeros(system.n) if x0 is None else system.signal(x0, "x0")
    k, w = arguments.steps(iterations, "iterations"), arguments.relaxation(relaxation)
    dtype, rng = system.dtype(b, x), arguments.generator(rng)
    inside = limits(box, system, dtype)
    wanted, position = np.unique(k.ravel(), return_inverse=True)
    last = int(wanted.max(initial=0))
    first = last if burn_in is None else arguments.count(burn_in, "burn_in")
    if burn_in is not None and first > wanted.min(initial=first):
        raise ValueError(f"burn_in is {first}. Pass at most iterations, which is {wanted[0]}.")
    if k.size > 1:
        floats = 2.0 * k.size * system.n * np.dtype(dtype).itemsize / 8
        memory.require(floats, f"Keeping {k.size} iterates", "Ask for fewer in iterations.")

    steps, done = Steps(system), 0
    b, x = b.astype(dtype), x.astype(dtype)
    lag, v, pick = np.zeros_like(x), np.zeros_like(b), steps.picker(rng)
    history: Array = np.empty((len(wanted), system.n), dtype)
    with progress("solve", last) as bar, np.errstate(over="ignore", invalid="ignore"):
        for i, end in enumerate(wanted.tolist()):
            while done < end:
                averaging, since = done >= first, done - first + 1
                clipping = inside is not None and done == 0  # a step clips only its row's columns
                size = min(
                    1 if clipping else steps.chunk(1),
                    (end if averaging else min(end, first)) - done,
                )
                run = b, w, pick(size).ravel(), x, v, lag if averaging else None, since
                steps.kernels.advance(*steps.storage, inside, *run)
                if inside and clipping:
                    lag += averaging * (x.clip(*inside) - x)
                    x = x.clip(*inside)
                done += size
                bar.update(size)
            history[i] = x - lag / max(1, end - first + 1)
    return arguments.finite(history, "The iterate")[position].reshape(*k.shape, system.n)
