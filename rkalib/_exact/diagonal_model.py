"""A cheap model of the curve, for leading searches: G on the diagonal matrices alone.

On scans it is within about 1% of the exact curve. A small or very coherent system can be much
further off, so no result is taken from it.
"""

import numpy as np

from .._system.arguments import Array, square
from .._system.threads import product
from .modes import Modes
from .start import Start


class DiagonalModel:
    """What `krylov.weigh` gives for the n matrices e_j e_j', with the relaxation left open."""

    def __init__(self, start: Start) -> None:
        spectrum, z0 = start.spectrum, start.inside
        (F, UB), noise, h = spectrum.noise_products, spectrum.noise, square(spectrum.U)
        ph = (spectrum.p[:, None] * h).T
        self.start, self.s, self.coupling = start, spectrum.s, product(ph, h)
        self.alpha, self.beta = square(z0), ph @ noise.mean_square
        pull = product(ph * noise.mean.conj(), spectrum.U)
        self.gamma = (spectrum.f.conj() * z0).real, (pull * z0).real
        self.c = F.diagonal().real, product(ph, UB)

    def modes(self, w: float) -> Modes:
        theta, Z = np.linalg.eigh(np.diag(2 * w * self.s) - w**2 * self.coupling)
        gamma, c = (np.diag(own) - w * mixed for own, mixed in (self.gamma, self.c))
        weights = np.column_stack([self.alpha, w**2 * self.beta, 2 * w * gamma, 2 * w**2 * c])
        theta = np.maximum(theta, w * (2 - w) * self.s.min())
        amounts = self.start.metric.diagonal().real @ Z
        return Modes(theta, w * self.s, product((amounts * Z).T, weights))

    def mse(self, k: Array, w: float) -> Array:
        """Return the model's curve at the steps `k`, which are sorted and distinct."""
        values = self.modes(w)(k) + self.start.rest(k, w)
        return np.maximum(np.nan_to_num(values, nan=np.inf), 0)
