"""One recommended run: how many steps, and which relaxation."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from .. import _system
from .._exact.analysis import Analysis
from .._exact.modes import dyadic
from .._solver.steps import Seed, limits
from .._system import Order, Sampling, System, arguments, memory, threads
from .._system.arguments import Array, Box, MatrixLike
from .._system.noise import Noise, RandomNoise, scale
from .._system.progress import progress
from . import simulated
from .search import MARGIN, Found, Setting, clipped, search
from .stand_in import stand_in

RTOL = 1e-3
_TRUSTED = 1.02  # a model that is further than this factor from an exact value is dropped


@dataclasses.dataclass(frozen=True, eq=False)
class Recommendation:
    """The result of `recommend`.

    Attributes
    ----------
    steps : int
        The `iterations` to pass to `solve`. It is 0 if no run is clearly better than the start.
    relaxation : float
        The relaxation to pass with them.
    sweeps : float
        `steps`, counted in passes over the rows that are used.
    exact : bool
        Whether the exact analysis chose the run. If False, a simulation did.
    budget : int
        The most steps that were considered.
    limited_by_budget : bool
        Whether the error was still falling there, so that a larger budget is worth trying.
    signal : ndarray
        `x`, or the stand-in for it. A stand-in holds random detail, and is no reconstruction.
    noise : None, ndarray or RandomNoise
        The noise, as given or as estimated.
    """

    steps: int
    relaxation: float
    sweeps: float
    exact: bool
    budget: int
    limited_by_budget: bool
    signal: Array = dataclasses.field(repr=False)
    noise: Noise = dataclasses.field(repr=False)


def recommend(
    A: MatrixLike,
    y: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    noise: Noise = None,
    p: Sampling = "norm",
    order: Order = "random",
    tikhonov: float = 0.0,
    box: Box = None,
    budget: int | None = None,
    rng: Seed = None,
) -> Recommendation:
    """Choose the steps and the relaxation for `solve`, started at zero.

    The choice is the shortest run whose MSE is within 5% of the least that any relaxation reaches
    inside the budget. In a cyclic, shuffled or listed order, it is a whole number of sweeps.

    Parameters
    ----------
    A, y, p, order, tikhonov, box
        As in `solve`. A sparse matrix stays sparse, unless it is small.
    x : (n,) array_like, optional
        The true signal, or a typical one. Without it, a stand-in is fitted to `y`.
    noise : None, (m,) array_like or RandomNoise
        As in `exact_mse`. If it is left out, it comes from `y`. With `x` it is then ``y - A x``.
        Without `x`, one variance for all rows is estimated.
    budget : int, optional
        The most steps that you would run. The default is 100 sweeps, or a million steps if that
        is more.
    rng : optional
        Anything that `numpy.random.default_rng` takes. The same seed gives the same advice.

    Returns
    -------
    Recommendation
        It holds no predicted MSE. A stand-in lacks whatever A cannot see, so it leads to a good
        choice, but to far too low an error.

    Warns
    -----
    AccuracyWarning
        If the fit of the stand-in does not settle.

    Examples
    --------
    With two measurements of one number, the second step should average and not replace:

    >>> advice = recommend([[1], [1]], x=[1], noise=RandomNoise(0.1), order="cyclic", budget=2)
    >>> advice.steps, round(advice.relaxation, 1)
    (2, 0.7)
    """
    system = _system.check(A, noise, p, order=order, tikhonov=tikhonov, y=y, allow_complex=True)
    rng, budget = arguments.generator(rng), checked_budget(system, budget)
    system, x, noise = complete(system, y, x, noise, box, rng)
    return advise(system, x, noise, box, budget, rng)


def checked_budget(system: System, budget: int | None, name: str = "budget") -> int:
    """Return the budget, or its default. Refuse a job that is too large, before it begins."""
    given = max(100 * system.sweep, 10**6) if budget is None else budget
    budget = arguments.count(given, name, 1)
    (m, n), width = system.rows.shape, system.rows.dtype.itemsize / 8
    memory.require(
        1.5 * system.rows.size * width + 200.0 * n + 40.0 * m, f"Advice for A ({m} x {n})"
    )
    if not _quick(system) and simulated.work(system, budget) > simulated.MOST_WORK:
        raise _too_long(system, budget, name)
    return budget


def _too_long(system: System, budget: int, name: str = "budget") -> ValueError:
    most = int(simulated.MOST_WORK / simulated.work(system, 1))
    return ValueError(f"{name} is {budget:,} steps, too many to simulate. Pass at most {most:,}.")


def complete(
    system: System,
    y: ArrayLike | None,
    x: ArrayLike | None,
    noise: Noise,
    box: Box,
    rng: np.random.Generator,
) -> tuple[System, Array, Noise]:
    """Fill in the signal and the noise from the measurements, where they are not given."""
    b = None if y is None else system.scaled(y)
    if x is not None:
        signal = system.signal(x, "x")
        if b is not None and noise is None:
            noise = np.zeros(len(system.kept), system.dtype(b, signal))
            noise[system.kept] = (b - system.rows @ signal) * system.norms
    elif b is not None:
        inside = limits(box, system, system.dtype(b))
        with threads.numerics():
            signal, level = stand_in(system, b, rng)
        signal = signal.clip(*inside) if inside else signal
        if noise is None:
            noise = RandomNoise(arguments.finite(level * level, "The variance of y"))
    else:
        raise ValueError("y and x are both missing. Pass the measurements y, or the signal x.")
    system = dataclasses.replace(system, noise=scale(noise, system.kept, system.norms))
    return system, -system.start(np.negative(signal)), noise


def _quick(system: System) -> bool:
    """Say whether there is an exact analysis that takes no more than some seconds."""
    (m, n), width = system.shape, 4 if system.rows.dtype.kind == "c" else 1
    if isinstance(system.order, str):
        cost = m * n * min(m, n) if system.order == "random" else np.inf
    else:  # each relaxation needs some hundred products
        cost = 20 * (system.sweep + 50 * min(m, n)) * min(m, n) ** 2 / 60 + m * n * min(m, n)
    return width * cost <= 1e9 and m * n <= 1e7


def advise(
    system: System,
    x: Array,
    noise: Noise,
    box: Box,
    budget: int,
    rng: np.random.Generator,
    analysis: Analysis | None = None,
) -> Recommendation:
    """Search for a known signal. An `analysis` of it, if there is one, saves a factoring."""
    inside = limits(box, system, system.dtype(x), x)
    unit = 1 if isinstance(system.order, str) and system.order == "random" else system.sweep
    k = np.append(0, unit * dyadic(budget // unit, 16) if budget >= unit else budget)
    exact = inside is None and _quick(system)
    with threads.numerics():
        if exact:
            found, steps = _exactly(analysis or Analysis._of(system, -x, RTOL), k, unit)
        elif simulated.work(system, budget) > simulated.MOST_WORK:
            raise _too_long(system, budget)
        else:
            curves = simulated.Simulated(
                system, -x, inside, simulated.trials_for(system, budget), rng
            )
            found = search(curves, k, simulated.BATCH, 0.01)
            steps = int(k[found.first.i])
    w = found.first.w if steps else 1.0
    return Recommendation(steps, w, steps / system.sweep, exact, budget, found.limited, x, noise)


def _exactly(analysis: Analysis, k: Array, unit: int) -> tuple[Found, int]:
    """Search on the diagonal model, and on exact curves if those contradict it."""
    with progress("recommend", unit="curve") as bar:

        def curves(relaxations: list[float], k: Array) -> Array:
            bar.update(len(relaxations))
            return np.array([analysis.mse(k, w) for w in relaxations])

        def modelled(relaxations: list[float], k: Array) -> Array:
            assert model
            return np.array([model.mse(k, w) for w in relaxations]) + analysis._start.constant

        def judged(setting: Setting) -> Array:
            """Return the exact curve, up to a little beyond the setting."""
            return clipped(curves([setting.w], k[: setting.i + 9])[0])

        if model := analysis._model:
            found = search(modelled, k, 1, 5e-4)
            best, curve = judged(found.best), judged(found.first)
            least = min(best.min(), curve.min())
            ratios = np.array(
                [best[found.best.i] / found.best.mse, curve[found.first.i] / found.first.mse]
            )
        if not model or max(*ratios, *1 / ratios) > _TRUSTED or curve.min() > MARGIN * least:
            found = search(curves, k, 1, 5e-4)
            least, curve = found.best.mse, judged(found.first)

    w = found.first.w
    j = int(np.argmax(curve <= MARGIN * least))
    low, high = int(k[max(j - 1, 0)]), int(k[j])
    while high - low > unit:
        middle = low + (high - low) // unit // 2 * unit
        low, high = (low, middle) if analysis.mse(middle, w) <= MARGIN * least else (middle, high)
    return found, high
