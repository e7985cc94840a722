"""One system, factored once, and every question about its exact MSE."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _system
from .._system import Order, Sampling, System, arguments, memory, threads
from .._system.accuracy import TOLERANCE
from .._system.arguments import Array, MatrixLike
from .._system.noise import Noise
from .._system.progress import progress
from . import krylov, rounding, sweeps
from .diagonal_model import DiagonalModel
from .engine import Draws
from .relaxation import Objective, Relaxation, from_line, minimise
from .spectrum import Spectrum, factor
from .start import Start
from .stopping import Life, Stop
from .sweeps import Sweeps


@dataclass(frozen=True, eq=False)
class Parts:
    """The result of `Analysis.parts`. Each has the shape of `k`, and their sum is the MSE.

    Attributes
    ----------
    bias : float or ndarray
        The squared norm of the mean error: what is left of the start, and the mean of the noise.
    noise : float or ndarray
        What random noise adds, through its variance. Fixed noise is all bias.
    wander : float or ndarray
        What the random choice of rows adds. It is zero for a fixed order.
    """

    bias: Any
    noise: Any
    wander: Any


def fits(system: System, last: float) -> bool:
    """Say whether the curve up to step `last` is within the memory limit."""
    try:
        system.require_room()
        (sweeps if system.kind == "fixed" else krylov).require_room(system, last)
    except ValueError:
        return False
    return True


class Analysis:
    """The exact MSE of Kaczmarz's algorithm on one system, for any steps and any relaxation.

    The matrix is factored at the first question. What is built for a relaxation is kept, so a
    later question about it is much quicker.

    In a fixed order, noise makes the iterates end in a cycle. `floor` is then the limit at the ends
    of the sweeps, and `best_stop` and `steps_to` look at whole sweeps only.

    Parameters
    ----------
    A, z0, noise, p, order, tikhonov
        As in `exact_mse`. They are copied.
    rtol : float
        The relative error to aim at, from 1e-8 to 1e-2. A decision needs no more than 1e-3, which
        is several times faster. An `AccuracyWarning` says when it may have been missed.

    Examples
    --------
    >>> analysis = Analysis(np.eye(2), [3, 4], [0.1, 0.1])
    >>> analysis
    <Analysis of a 2 x 2 system with fixed noise, rtol=1e-08>
    >>> round(analysis.floor(), 6), analysis.steps_to(1)
    (0.02, 5)
    """

    def __init__(
        self,
        A: MatrixLike,
        z0: ArrayLike,
        noise: Noise = None,
        *,
        p: Sampling = "norm",
        order: Order = "random",
        tikhonov: float = 0.0,
        rtol: float = TOLERANCE,
    ) -> None:
        system = _system.check(A, noise, p, order=order, tikhonov=tikhonov, allow_complex=True)
        rtol = arguments.number(rtol, "rtol")
        if not TOLERANCE <= rtol <= 1e-2:
            raise ValueError(f"rtol is {rtol:g}. Pass a number from 1e-8 to 1e-2.")
        self._hold(system, system.start(z0), rtol)

    @classmethod
    def _of(cls, system: System, z0: Array, rtol: float = TOLERANCE) -> Self:
        """Analyse what has been checked already."""
        analysis = cls.__new__(cls)
        analysis._hold(system, z0, rtol)
        return analysis

    def _hold(self, system: System, z0: Array, rtol: float) -> None:
        if system.kind == "shuffled":
            raise ValueError(
                "order is 'shuffled', for which no exact MSE is known. Use simulate for it."
            )
        system.require_room()
        self._system, self._z0, self._rtol = system, z0, rtol
        self._order = None if isinstance(system.order, str) else system.order
        self._curves: dict[float, Draws | Sweeps] = {}  # by relaxation, the latest last
        self._lives: dict[float, Life] = {}

    def __repr__(self) -> str:
        system = self._system
        noise = "fixed" if system.noise.mean.any() else "no"
        noise = "random" if system.noise.variance.any() else noise
        size = f"{len(system.kept)} x {system.n}" + " complex" * (system.dtype(self._z0) is complex)
        options = "" if self._order is None else f", in sweeps of {system.sweep} rows"
        options += f", tikhonov={system.tikhonov:g}" if system.tikhonov else ""
        return f"<Analysis of a {size} system with {noise} noise{options}, rtol={self._rtol:g}>"

    @threads.lazy
    def _spectrum(self) -> Spectrum:
        with threads.numerics():
            spectrum = factor(self._system)
        if self._system.tikhonov and len(spectrum.s) < len(spectrum.p):
            raise ValueError(
                f"tikhonov is {self._system.tikhonov:g}, which is lost in the rounding of A. "
                "Pass 0, or a larger value."
            )
        return spectrum

    @threads.lazy
    def _start(self) -> Start:
        return Start(self._spectrum, self._z0)

    @threads.lazy
    def _model(self) -> DiagonalModel | None:
        """The model that leads searches, unless there is none or the engine is as cheap."""
        useful = self._order is None and self._rank > krylov.WHOLE
        return DiagonalModel(self._start) if useful else None

    @property
    def _rank(self) -> int:
        return len(self._spectrum.s)

    def _require_room(self, last: float) -> None:
        if self._order is not None:
            sweeps.require_room(self._system, last)
        elif "_spectrum" not in vars(self):  # afterwards, the engine knows better what it needs
            krylov.require_room(self._system, last)

    def _new_curve(self, w: float, rtol: float) -> Draws | Sweeps:
        start, order = self._start, self._order
        return Draws(start, w, rtol) if order is None else Sweeps(start, order, w, rtol)

    def _curve(self, w: float, last: float) -> Draws | Sweeps:
        """Return the curve for questions up to step `last`, and forget old ones if need be."""
        self._require_room(last)
        others = dict(self._curves)
        curve = others.pop(w, None) or self._new_curve(w, self._rtol)
        room = memory.KEPT_SHARE * memory.limit() / 8
        while len(others) > 31 or sum(other.floats() for other in others.values()) > room:
            del others[next(iter(others))]
        self._curves = others | {w: curve}
        self._lives = {w: life for w, life in list(self._lives.items()) if w in self._curves}
        return curve

    def _life(self, w: float) -> Life:
        curve = self._curve(w, math.inf)
        life = self._lives[w] = self._lives.get(w) or Life(curve)
        rounding.check_curve(self._spectrum, w, self._start.inside, *life.tracks[0], self._rtol)
        return life

    def _along(self, k: ArrayLike, route: Callable[[Array], Array]) -> Any:
        """Check `k`, and give it the values that `route` finds for sorted, distinct steps."""
        k = arguments.steps(k)
        wanted, position = np.unique(k.ravel(), return_inverse=True)
        values = np.full(len(wanted), np.vdot(self._z0, self._z0).real)
        if wanted.any():
            with threads.numerics():
                values[wanted > 0] = route(wanted[wanted > 0])
        return arguments.finite(values)[position].reshape(k.shape)[()]

    def mse(self, k: ArrayLike, relaxation: float = 1.0) -> Any:
        """Return the MSE after `k` steps, in the shape of `k`. See `exact_mse`."""
        w = arguments.relaxation(relaxation)
        return self._along(k, lambda k: self._curve(w, k[-1])(k) + self._start.constant)

    def parts(self, k: ArrayLike, relaxation: float = 1.0) -> Parts:
        """Split the MSE after `k` steps into bias, amplified noise and wander.

        The wander is found as the rest, so its error is up to `rtol` times the whole MSE.

        Examples
        --------
        One step on the identity turns the error (2, 4) into (0, 4) or (2, 0), whose mean is (1, 2):

        >>> parts = Analysis(np.eye(2), [2, 4]).parts(1)
        >>> np.round([parts.bias, parts.noise, parts.wander], 12)
        array([5., 0., 5.])
        """
        k, w = arguments.steps(k), arguments.relaxation(relaxation)
        mse = self.mse(k, w)
        wanted, position = np.unique(np.append(0, k), return_inverse=True)
        with threads.numerics():
            bias, noise = self._curve(w, 0).parts(wanted)
        bias, noise = (part[position[1:]].reshape(k.shape)[()] for part in (bias, noise))
        bias = np.where(k > 0, bias + self._start.constant, mse)[()]
        return Parts(bias, noise, np.maximum(mse - bias - noise, 0) * (self._order is None))

    def floor(self, relaxation: float = 1.0) -> float:
        """Return the limit of the MSE as the steps go on. See `limiting_mse`."""
        w = arguments.relaxation(relaxation)
        with threads.numerics():
            return self._curve(w, 0).floor() + self._start.constant

    def best_stop(self, relaxation: float = 1.0) -> Stop:
        """Find the step with the least MSE. See `best_stop`."""
        w = arguments.relaxation(relaxation)
        self._require_room(math.inf)
        with threads.numerics():
            start = self._start
            if start.falls:
                return Stop(math.inf if start.inside.any() else 0, start.constant)
            stop = self._life(w).best()
        return Stop(stop.k, stop.mse + start.constant)

    def steps_to(self, target: float, relaxation: float = 1.0) -> int:
        """Find the first step at which the MSE is at most `target`. See `steps_to`."""
        target, w = arguments.number(target, "target"), arguments.relaxation(relaxation)
        self._require_room(math.inf)
        with threads.numerics():
            constant = self._start.constant
            goal = target * (1 + 1e-12) - constant
            if self._start.initial <= goal:
                return 0
            life = self._life(w)
            k = life.first_below(goal)
            # A zero on the curve is underflow, unless one step or sweep solves the system outright.
            if k is not None and (goal > 0 or k == life.stride // 2):
                return k
            best = life.best()
        if best.mse < goal:
            raise ValueError(f"target is {target:g}, which takes more than 2**62 steps to reach.")
        when = "in the limit" if best.k == math.inf else f"at step {best.k}"
        raise ValueError(
            f"target is {target:g}, but the least MSE that can be reached is "
            f"{best.mse + constant:.6g}, {when}. Pass a larger target."
        )

    def best_relaxation(self, k: int) -> Relaxation:
        """Find the relaxation with the least MSE after `k` steps. See `best_relaxation`."""
        k = arguments.count(k, "k")
        self._require_room(k)
        with threads.numerics(), progress("best_relaxation", unit="curve") as bar:
            spectrum, start = self._spectrum, self._start
            if k == 0 or not (spectrum.noisy or start.inside.any()):
                return Relaxation(1.0, start.initial + start.constant)
            # Without noise, compare curves before they underflow. The best rate has won by then.
            last = min(k, math.ceil(200 / spectrum.s.min())) if start.falls else k
            step = np.array([last])

            def engine(rtol: float) -> Objective:
                def mse(x: float) -> float:
                    bar.update()
                    w = from_line(x)
                    curve = self._curve(w, 0) if rtol == self._rtol else self._new_curve(w, rtol)
                    return float(curve.reach(last)(step)[0])

                return mse

            def without_wander(x: float) -> float:
                fixed = self._order is not None  # then nothing is known in closed form
                return 0.0 if fixed else float(np.sum(start.drift(step, from_line(x))[:2]))

            exact = functools.cache(engine(self._rtol))
            guides: list[Objective] = [
                engine(1e-3) if self._order is None and self._rtol < 1e-3 else exact
            ]
            if model := self._model:
                guides.insert(0, lambda x: float(model.mse(step, from_line(x))[0]))
            w = from_line(minimise(exact, guides, without_wander, last, self._rtol))
        return Relaxation(w, float(self.mse(k, w)))
