"""Searches along the exact curve: when to stop, and which relaxation to use."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _engine, _inputs, _krylov, _running, _system
from ._inputs import MAX_STEP, Array, MatrixLike
from ._noise import Noise
from ._spectrum import Operator, Spectrum, factor
from ._system import Sampling

_TIE = 1e-9  # a dip must pass the floor by this share to count; less is the engine's own error


@dataclass(frozen=True)
class Stop:
    """The result of `best_stop`.

    Attributes
    ----------
    k : int or math.inf
        The step with the least MSE; infinite if no step beats the floor.
    mse : float
        The MSE there.
    """

    k: float
    mse: float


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


class Life:
    """The whole curve in the row space, from one Krylov space, with every dip located.

    The curve is a sum of powers q^k, so it is smooth on a logarithmic axis of k, and a grid with
    steps of 1% brackets each dip. A negative q alternates, so even and odd k are searched apart.
    """

    def __init__(self, G: Operator, z0: Array) -> None:
        self.start, self.floor = float(z0 @ z0), _inputs.finite(_engine.floor(G))
        # Every mode falls at least as fast as exp(-k lowest / 2). Go on until all are negligible.
        horizon = (50 + _krylov.depth(G, z0)) / (G.lowest / 2)
        self.complete = horizon < MAX_STEP
        halves = np.append(0, _engine.spaced(int(min(horizon, MAX_STEP - 2)) // 2, 1.01))
        self.modes = _engine.curve(G, z0, np.append(1, 2 * halves[1:]))
        self.tracks = [self._with_dips(2 * halves + parity) for parity in (0, 1)]

    def __call__(self, k: Array) -> Array:
        return np.where(k == 0, self.start, np.maximum(self.modes(k), 0))

    def between(self, low: int, high: int) -> Array:
        """Return up to 65 steps from low to high, all of their parity."""
        return np.unique([low + (high - low) // 2 * i // 64 * 2 for i in range(65)])

    def _with_dips(self, k: Array) -> tuple[Array, Array]:
        """Return the steps `k` with the bottom of each dip among them added, and their MSE."""
        v = self(k)
        left, middle, right = v[:-2], v[1:-1], v[2:]
        dips = (middle <= np.minimum(left, right)) & (
            np.maximum(left, right) > middle * (1 + 1e-13)
        )
        for low, high in zip(k[:-2][dips], k[2:][dips], strict=True):
            while high - low > 4:
                steps = self.between(int(low), int(high))
                i = int(np.argmin(self(steps)))
                low, high = steps[max(i - 1, 0)], steps[min(i + 1, len(steps) - 1)]
                k = np.union1d(k, steps[i])
        return k, self(k)

    def best(self) -> Stop:
        mse, k = min((float(v.min()), int(k[np.argmin(v)])) for k, v in self.tracks)
        if not self.complete and k > MAX_STEP / 2 and mse < self.floor * (1 - _TIE):
            raise ValueError("A is so ill-conditioned that the MSE still falls at step 2**62.")
        if self.start <= min(mse, self.floor) * (1 + 1e-13):
            return Stop(0, self.start)
        return Stop(k, mse) if mse < self.floor * (1 - _TIE) else Stop(math.inf, self.floor)

    def first_below(self, target: float) -> int | None:
        firsts = []
        for k, v in self.tracks:
            if (v <= target).any():
                while (i := int(np.argmax(v <= target))) and k[i] - k[i - 1] > 2:
                    k = self.between(int(k[i - 1]), int(k[i]))
                    v = np.append(self(k)[:-1], target)  # the last is known to be below
                firsts.append(int(k[i]))
        return min(firsts, default=None)


def _factored(
    A: MatrixLike, z0: ArrayLike, noise: Noise, p: Sampling
) -> tuple[Spectrum, Array, float]:
    """Return the spectrum, z0 in its basis, and the part of the MSE that never moves."""
    system = _system.check(A, noise, p)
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
    w = _inputs.relaxation(relaxation)
    with _running.numerics():
        spectrum, inside, frozen = _factored(A, z0, noise, p)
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
    target, w = _inputs.number(target, "target"), _inputs.relaxation(relaxation)
    with _running.numerics():
        spectrum, inside, frozen = _factored(A, z0, noise, p)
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

    k = _inputs.count(k, "k")
    with _running.numerics(), _running.progress("best_relaxation", unit="curve") as bar:
        spectrum, inside, frozen = _factored(A, z0, noise, p)
        if k == 0 or not (spectrum.noisy or inside.any()):
            return Relaxation(1.0, float(inside @ inside) + frozen)
        # Without noise, compare the curves before they underflow. The best rate has won by then.
        budget = k if spectrum.noisy else min(k, math.ceil(200 / spectrum.s.min()))

        @functools.cache
        def mse(x: float, tolerance: float = 1e-3, k: int = budget) -> float:
            bar.update()
            G, step = Operator(spectrum, _relaxation(x)), np.array([k])
            return max(float(_inputs.finite(_engine.curve(G, inside, step, tolerance)(step)[0])), 0)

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
        return Relaxation(_relaxation(x), mse(x, _engine.TOLERANCE, k) + frozen)


def _relaxation(x: float) -> float:
    """Map the real line on (0, 2), with 0 on 1."""
    return 2 / (1 + math.exp(-x))
