"""The tolerance, and the warning for a result that may miss it."""

import inspect
import math
import warnings
from pathlib import Path

import numpy as np
from scipy import linalg

from ._inputs import Array
from ._operator import Operator
from ._system import EPS

TOLERANCE = 1e-8


class AccuracyWarning(RuntimeWarning):
    """A result may be less accurate than the promised relative error of 1e-8."""


def warn_if_inexact(estimate: float, cause: str) -> None:
    """Warn, at the caller's line, if an estimated relative error passes the tolerance."""
    if estimate > TOLERANCE:
        package = Path(__file__).parent
        outside = [Path(frame.filename).parent != package for frame in inspect.stack(0)]
        warnings.warn(
            f"The result has an estimated relative error of {estimate:.0e}, above the tolerance "
            f"of {TOLERANCE:.0e}: {cause}.",
            AccuracyWarning,
            stacklevel=1 + outside.index(True),
        )


def check_rounding(G: Operator, z0: Array, k: Array, mse: Array) -> None:
    """Warn if rounding the input alone can move the `mse` at the steps `k` too far."""
    spectrum, w, last = G.spectrum, G.w, float(k.max())
    s, f, p = spectrum.s, spectrum.f, spectrum.p
    k, mse = k[mse > 1e-300], mse[mse > 1e-300]
    least = mse.min(initial=np.inf)
    # A curve that has fallen by so many factors of e multiplies the error in its rate by as much.
    depth = max(1.0, np.log(z0 @ z0 + 1e-300) - np.log(least))

    # Rounding the rows changes s_j by a relative eps / sqrt(s_j), and k steps only feel s_j > 1/k.
    rates = EPS / 2 * depth * min(spectrum.condition, math.sqrt(last))
    # It also leaks the least-squares residual into f, which moves the mean by up to leak / s_j.
    leak = EPS * linalg.norm(p * (spectrum.noise.mean - spectrum.U @ (f / s)))
    arrived, size = -np.expm1(-np.outer(k, w * s)), np.sqrt(mse[:, None])
    mean, moved = ((1 - arrived) * z0 + arrived * f / s) / size, leak * arrived / s / size
    centre = np.linalg.norm(moved * (2 * np.abs(mean) + moved), axis=1).max(initial=0)
    cause = f"the rows of A have a condition number of {spectrum.condition:.0e}"
    warn_if_inexact(max(rates, centre), cause + ", and leave a residual" * bool(centre > rates))

    if w > 1.9:  # steps are almost reflections: they barely damp, and two can cancel
        cancelled = 2 * (p @ spectrum.noise.mean_square) / least
        estimate = 16 * EPS * max(min(depth / (2 - w), last), cancelled)
        warn_if_inexact(estimate, "the relaxation is very near 2")
