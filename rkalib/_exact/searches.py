"""Searches along the exact curve: when to stop, and which relaxation to use."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _system
from .._system import Sampling, accuracy, arguments, threads
from .._system.arguments import Array, MatrixLike
from .._system.noise import Noise
from .._system.progress import progress
from . import engine, krylov
from .operator import Operator
from .spectrum import Spectrum, factor
from .stopping import Life, Stop


@dataclass(frozen=True)
class Relaxation:
    """The result of `best_relaxation`.

    Attributes
    ----------
    relaxation : float
        The relaxation with the least MSE at the given step.
    mse : float
        That MSE.
    """

    relaxation: float
    mse: float


def factored(
    A: MatrixLike, z0: ArrayLike, noise: Noise, p: Sampling, last: float = math.inf
) -> tuple[Spectrum, Array, float]:
    """Return the spectrum, z0 in its basis, and the part of the MSE that never moves."""
    system = _system.check(A, noise, p)
    krylov.require_room(system, last)
    z0, spectrum = system.start(z0), factor(system)
    inside, frozen = _system.split(z0, spectrum.basis)
    return spectrum, inside, float(frozen @ frozen)


def best_stop(
    A: MatrixLike, z0: ArrayLike, noise: Noise, *, p: Sampling = "norm", relaxation: float = 1.0
) -> Stop:
    """Find the step with the least MSE, over all k from 0 on.

    Parameters
    ----------
    A, z0, noise, p, relaxation
        As in `exact_mse`.

    Returns
    -------
    Stop
        With ``.k`` and ``.mse``. If no step is below the floor by a relative 1e-9, ``.k`` is
        ``math.inf`` and ``.mse`` is the floor.

    Examples
    --------
    Half steps on ``x = 1`` take the error through -2, -1/2 and 1/4 on the way to the noise, 1:

    >>> best_stop([[1]], [-2], [1], relaxation=0.5)
    Stop(k=2, mse=0.0625)
    """
    w = arguments.relaxation(relaxation)
    with threads.numerics():
        spectrum, inside, frozen = factored(A, z0, noise, p)
        if not spectrum.noisy:  # then every step lowers the MSE
            return Stop(math.inf if inside.any() else 0, frozen)
        stop = Life(Operator(spectrum, w), inside).best()
    return Stop(stop.k, stop.mse + frozen)


def steps_to(
    A: MatrixLike,
    target: float,
    z0: ArrayLike,
    noise: Noise = None,
    *,
    p: Sampling = "norm",
    relaxation: float = 1.0,
) -> int:
    """Find the first step at which the MSE is at most `target`.

    Parameters
    ----------
    A, z0, noise, p, relaxation
        As in `exact_mse`.
    target : float
        The MSE to reach. A step that misses it by rounding alone, a relative 1e-12, counts.

    Returns
    -------
    int

    Raises
    ------
    ValueError
        If the MSE never gets there. The message gives the least MSE that can be reached.

    Examples
    --------
    >>> steps_to(np.eye(2), 1, [3, 4])  # 25 halves to 25/32
    5
    """
    target, w = arguments.number(target, "target"), arguments.relaxation(relaxation)
    with threads.numerics():
        spectrum, inside, frozen = factored(A, z0, noise, p)
        goal = target * (1 + 1e-12) - frozen
        if inside @ inside <= goal:
            return 0
        life = Life(Operator(spectrum, w), inside)
        # Only one unknown can be solved outright; any other zero on the curve is underflow.
        k = life.first_below(goal) if goal > 0 or (len(inside) == 1 and w == 1) else None
        if k is not None:
            return k
        best = life.best()
    if best.mse < goal:
        raise ValueError(f"target is {target:g}, which takes more than 2**62 steps to reach.")
    when = "in the limit" if best.k == math.inf else f"at step {best.k}"
    raise ValueError(
        f"target is {target:g}, but the least MSE that can be reached is "
        f"{best.mse + frozen:.6g}, {when}. Pass a larger target."
    )


def best_relaxation(
    A: MatrixLike, k: int, z0: ArrayLike, noise: Noise, *, p: Sampling = "norm"
) -> Relaxation:
    """Find the constant relaxation that gives the least MSE after k steps.

    The search scans ``log(w / (2 - w))``, and refines each dip by Brent's method.

    Parameters
    ----------
    A, z0, noise, p
        As in `exact_mse`.
    k : int
        The budget of steps.

    Returns
    -------
    Relaxation
        With ``.relaxation`` and ``.mse``. If no step helps, as when z0 = 0, the relaxation is the
        smallest one tried, about ``1e-9 / k``. If all give the same MSE, as at k = 0, it is 1.

    Examples
    --------
    One step on ``x = 1`` takes the error from -1 towards the noise, 3, and passes 0 at w = 1/4:

    >>> round(best_relaxation([[1]], 1, [-1], [3]).relaxation, 4)
    0.25
    """
    from scipy import optimize

    k = arguments.count(k, "k")
    with threads.numerics(), progress("best_relaxation", unit="curve") as bar:
        spectrum, inside, frozen = factored(A, z0, noise, p, k)
        if k == 0 or not (spectrum.noisy or inside.any()):
            return Relaxation(1.0, float(inside @ inside) + frozen)
        # Without noise, compare the curves before they underflow. The best rate has won by then.
        budget = k if spectrum.noisy else min(k, math.ceil(200 / spectrum.s.min()))

        @functools.cache
        def mse(x: float, tolerance: float = 1e-3, k: int = budget) -> float:
            bar.update()
            G, step = Operator(spectrum, _relaxation(x)), np.array([k])
            return max(
                float(arguments.finite(engine.curve(G, inside, step, tolerance)(step)[0])), 0
            )

        # Below w = 0.1 / k the MSE is a parabola in w, so one bracket covers all of that range.
        grid = [math.log(5e-10 / k), *range(math.floor(math.log(0.05 / k)), 4)]
        while mse(grid[-1]) < mse(grid[-2]) and grid[-1] < 12:
            grid.append(grid[-1] + 1)
        v = [mse(x) for x in grid]
        found = []
        for i, x in enumerate(grid):
            low, high = max(i - 1, 0), min(i + 1, len(grid) - 1)
            if v[i] == min(v[low : high + 1]) and v[i] <= 2 * min(v) + 1e-3 * max(v[low], v[high]):
                dip = optimize.minimize_scalar(
                    lambda x: mse(x, 1e-7), bounds=(grid[low], grid[high]), options={"xatol": 1e-5}
                )
                found += [(dip.fun, dip.x), (mse(x, 1e-7), x)]
        x = min(found)[1]
        return Relaxation(_relaxation(x), mse(x, accuracy.TOLERANCE, k) + frozen)


def _relaxation(x: float) -> float:
    """Map the real line on (0, 2), with 0 on 1."""
    return 2 / (1 + math.exp(-x))
