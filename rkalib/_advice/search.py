"""The search over steps and relaxations, on exact or simulated curves alike."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._exact.relaxation import from_line
from .._system.arguments import Array

MARGIN = 1.0495  # 5%, less what the search itself may miss of the least MSE
_LOST = 1e-28  # an MSE below this share of the start's is lost in the rounding of a real run

# Given relaxations and steps (sorted, distinct and from 0), return the MSE, a row per relaxation.
Curves = Callable[[list[float], Array], Array]


@dataclass(frozen=True)
class Found:
    """Two settings: the one with the least MSE, and the first that comes within the margin."""

    best: tuple[float, int]  # a relaxation, and an index into the steps
    least: float
    first: tuple[float, int]
    mse: float
    limited: bool  # whether the error was still falling at the end of the budget


def clipped(mse: Array) -> Array:
    """Raise what no run in float64 can reach, in curves that start at step 0."""
    return np.maximum(mse, _LOST * mse[..., :1] + 1e-300)


def search(curves: Curves, k: Array, batch: int, tolerance: float, finest: float) -> Found:
    """Scan the relaxations on the line x = log(w / (2 - w)), and refine where it may matter.

    `batch` curves cost no more than one. The refining ends when the logarithm of the MSE, if it is
    convex, can fall by no more than `tolerance`, or when the points are `finest` apart.
    """
    table: dict[float, Array] = {}
    wanted, reach = np.linspace(3, -6, max(batch, 9)), len(k)
    while new := sorted({min(float(f"{from_line(x):.3g}"), 1.99) for x in wanted} - table.keys()):
        rows = np.full((len(new), len(k)), np.inf)
        rows[:, :reach] = clipped(curves(new, k[:reach]))
        table = dict(sorted((table | dict(zip(new, rows, strict=True))).items()))
        w, mse = np.array(list(table)), np.array(list(table.values()))
        x, lowest = np.log(w / (2 - w)), mse.min(axis=0)
        first = int(np.argmax(lowest <= MARGIN * lowest.min()))
        wanted, reach = _doubts(x, mse.min(axis=1), batch, tolerance, finest), len(k)
        for column in first, max(first - 1, 0):  # the least is settled first, as it sets the target
            if not len(wanted):
                wanted, reach = _doubts(x, mse[:, column], batch, tolerance, finest), first + 1
    best, half = int(lowest.argmin()), np.searchsorted(k, k[-1] / 2, side="right") - 1
    at_best, at_first = w[mse[:, [best, first]].argmin(axis=0)].tolist()
    # Noise calls for short steps. If the best run takes long ones to the very end, it is hurried.
    hurried = best == len(k) - 1 and at_best >= 0.9 and lowest[half] > 1.002 * lowest[best]
    limited = bool(first > half or hurried)
    return Found((at_best, best), lowest[best], (at_first, first), lowest[first], limited)


def _doubts(x: Array, mse: Array, batch: int, tolerance: float, finest: float) -> Array:
    """Return the points at which to look next for the least of `mse`, if there are any."""
    x, v = x[np.isfinite(mse)], np.log(mse[np.isfinite(mse)])
    i, count = int(v.argmin()), max(1, batch // 2)
    if i in (0, len(x) - 1):
        side = 1 if i else -1
        if v[i - side] - v[i] < tolerance / 4 or not -40 < x[i] < math.log(1.98 / 0.02):
            return x[:0]
        return x[i] + side * (1.0 if batch == 1 else 0.6) * np.arange(1, batch + 1)
    left, right = x[i] - x[i - 1], x[i + 1] - x[i]
    gain = max((v[i - 1] - v[i]) * right / left, (v[i + 1] - v[i]) * left / right)
    if gain < tolerance or max(left, right) < finest:
        return x[:0]
    return x[i] + np.outer([-left, right], np.arange(1, count + 1) / (count + 1)).ravel()
