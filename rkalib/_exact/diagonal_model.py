"""A cheap model of the curve, for leading searches: G on the diagonal matrices alone.

On scans it is within about 1% of the exact curve. A small or very coherent system can be much
further off, so no result is taken from it.
"""

import numpy as np

from .._system.arguments import Array
from .._system.threads import product
from .modes import Modes
from .spectrum import Spectrum, Start


class DiagonalModel:
    """What `krylov.weigh` gives for the n matrices e_j e_j', with the relaxation left open."""

    def __init__(self, spectrum: Spectrum, start: Start) -> None:
        U, noise, z0 = spectrum.U, spectrum.noise, start.inside
        F, UB = spectrum.noise_products
        ph = (spectrum.p[:, None] * U**2).T
        self.s, self.z0, self.coupling = spectrum.s, z0, product(ph, U**2)
        self.beta = ph @ noise.mean_square
        self.gamma = spectrum.f * z0, product(ph * noise.mean, U) * z0
        self.c = F.diagonal(), product(ph, UB)

    def modes(self, w: float) -> Modes:
        theta, Z = np.linalg.eigh(np.diag(2 * w * self.s) - w**2 * self.coupling)
        gamma, c = (np.diag(own) - w * mixed for own, mixed in (self.gamma, self.c))
        weights = np.column_stack([self.z0**2, w**2 * self.beta, 2 * w * gamma, 2 * w**2 * c])
        theta = np.maximum(theta, w * (2 - w) * self.s.min())
        return Modes(theta, w * self.s, product((Z.sum(axis=0) * Z).T, weights))

    def mse(self, k: Array, w: float) -> Array:
        """Return the model's curve at the steps `k`, which are sorted and distinct."""
        return np.maximum(np.nan_to_num(self.modes(w)(k), nan=np.inf), 0)
