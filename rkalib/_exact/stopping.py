"""The whole life of the error, from the start to the floor, ready to be searched."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._system.arguments import MAX_STEP, Array
from .engine import Draws
from .sweeps import Sweeps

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


class Life:
    """The whole curve in the row space, with every dip located. A fixed order shows whole sweeps.

    The curve is a sum of powers q^k, so it is smooth on a logarithmic axis of k, and a fine grid
    on that axis brackets each dip. A negative q alternates, so even and odd k are searched apart.
    """

    def __init__(self, curve: Draws | Sweeps) -> None:
        self.start, self.floor = curve.start.initial, curve.floor()
        self.complete, self.stride, self.fan = curve.horizon < MAX_STEP, 2 * curve.unit, curve.fan
        last = int(min(curve.horizon, MAX_STEP - self.stride)) // self.stride
        even = self.stride * np.append(0, curve.grid(last))
        self.mse = curve.reach(int(even[-1]) + curve.unit)
        self.tracks = [self._with_dips(even + parity) for parity in (0, curve.unit)]

    def _with_dips(self, k: Array) -> tuple[Array, Array]:
        """Return the steps `k` with the bottom of each dip among them added, and their MSE."""
        v = self.mse(k)
        left, middle, right = v[:-2], v[1:-1], v[2:]
        dips = (middle <= np.minimum(left, right)) & (
            np.maximum(left, right) > middle * (1 + 1e-13)
        )
        for low, high in zip(k[:-2][dips], k[2:][dips], strict=True):
            while high - low > 2 * self.stride:
                steps = self._between(low, high)
                i = int(np.argmin(self.mse(steps)))
                low, high = steps[max(i - 1, 0)], steps[min(i + 1, len(steps) - 1)]
                k = np.union1d(k, steps[i])
        return k, self.mse(k)

    def best(self) -> Stop:
        """Return the step with the least MSE."""
        mse, k = min((float(v.min()), int(k[np.argmin(v)])) for k, v in self.tracks)
        if not self.complete and k > MAX_STEP / 2 and mse < self.floor * (1 - _TIE):
            raise ValueError("A is so ill-conditioned that the MSE still falls at step 2**62.")
        if self.start <= min(mse, self.floor) * (1 + 1e-13):
            return Stop(0, self.start)
        return Stop(k, mse) if mse < self.floor * (1 - _TIE) else Stop(math.inf, self.floor)

    def first_below(self, target: float) -> int | None:
        """Return the first step with an MSE of at most `target`, if there is one."""
        firsts = []
        for k, v in self.tracks:
            if (v <= target).any():
                i = int(np.argmax(v <= target))
                firsts.append(self._onset(k[max(i - 1, 0)], k[i], lambda v: v <= target))
        return min(firsts, default=None)

    def settled(self, band: float) -> int | None:
        """Return the step from which the MSE stays within `band` of the floor, if there is one."""

        def near(v: Array) -> Array:
            return np.abs(v - self.floor) <= band

        step = 0
        for k, v in self.tracks:
            if not near(v)[-1]:
                return None
            if not near(v).all():
                i = np.flatnonzero(~near(v))[-1]
                step = max(step, self._onset(k[i], k[i + 1], near) - self.stride // 2)
        return step

    def _onset(self, low: int, high: int, holds: Callable[[Array], Array]) -> int:
        """Return the first step of their parity after `low` that `holds`, as `high` does."""
        while high - low > self.stride:
            steps = self._between(low, high)
            i = int(np.argmax(np.append(holds(self.mse(steps[1:-1])), True)))
            low, high = steps[i], steps[i + 1]
        return int(high)

    def _between(self, low: int, high: int) -> Array:
        """Return a few steps from low to high, all of their parity."""
        low, strides = int(low), int(high - low) // self.stride
        return np.unique([low + strides * i // self.fan * self.stride for i in range(self.fan + 1)])
