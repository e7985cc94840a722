"""The MSE as a sum over eigenmatrices of G, at any k.

If Q^l(I) = sum_r q_r^l Y_r, the MSE is sum_r y_r(k), where y_r(0) = alpha_r and

    y_r(k + 1) = q_r y_r(k) + beta_r + sum_j [gamma_rj rho_j^k + c_rj (1 - rho_j^k) / (1 - rho_j)].

This recursion is linear, so a jump of 2d steps follows from a jump of d, and k is reached by one
jump per binary digit. Unlike the closed form, that never divides by q_r - rho_j, and never
subtracts the floor.
"""

from dataclasses import dataclass

import numpy as np

from ._inputs import Array


@dataclass(frozen=True)
class Modes:
    """The coefficients of the recursion above. Rates are held as distances from 1."""

    theta: Array  # 1 - q_r
    t: Array  # 1 - rho_j
    weights: Array  # row r holds alpha_r, beta_r, the gamma_rj and the c_rj
    q: Array | None = None  # for a q_r so near 0 that 1 - theta_r loses it

    def __call__(self, k: Array) -> Array:
        """Return the MSE at the steps `k`, which are sorted and distinct."""
        size = max(1, 2**20 // (len(self.theta) + 2 * len(self.t)))
        return np.concatenate([self._reach(k[i : i + size]) for i in range(0, len(k), size)])

    def _reach(self, k: Array) -> Array:
        alpha, beta = self.weights[:, :2].T
        gamma, c = np.hsplit(self.weights[:, 2:], 2)
        digits = int(k[-1]).bit_length()
        q = _doubled(self.theta, digits, 1 - self.theta if self.q is None else self.q)
        rho = _doubled(self.t, digits, 1 - self.t)

        # For d = 2^i steps: cross_rj = sum_l q_r^l rho_j^(d-1-l), ramp_j = sum_l rho_j^l, and
        # fresh_r is y_r(d) from a start with no error.
        cross, ramp, fresh = np.ones_like(c), np.ones_like(self.t), beta
        jumps = []
        for i in range(digits):
            jumps.append((cross, ramp, fresh))
            fresh = (1 + q[i]) * fresh + (cross * c) @ ramp
            cross, ramp = np.add.outer(q[i], rho[i]) * cross, (1 + rho[i]) * ramp

        # Take the digits from the top, so that steps with the same leading digits share the work.
        reached = np.zeros(1, np.int64)
        y, power, total = alpha[None], np.ones((1, len(self.t))), np.zeros((1, len(self.t)))
        for i in reversed(range(digits)):
            cross, ramp, fresh = jumps[i]
            targets = k >> i
            targets = targets[np.diff(targets, prepend=-1) > 0]
            parent, odd = np.searchsorted(reached, targets >> 1), np.flatnonzero(targets & 1)
            reached, y, power, total = targets, y[parent], power[parent], total[parent]
            a, g = power[odd], total[odd]
            y[odd] = q[i] * y[odd] + fresh + a @ (cross * gamma).T + g @ (cross * c).T
            power[odd], total[odd] = rho[i] * a, ramp + rho[i] * g
        return y.sum(axis=1)


def _doubled(distance: Array, digits: int, base: Array) -> Array:
    """Return base^1, base^2, base^4, ... in rows, for base = 1 - distance."""
    exponent = 2.0 ** np.arange(digits)[:, None]
    near_one = np.exp(exponent * np.log1p(-np.clip(distance, 0, 0.5)))
    return np.where(distance < 0.5, near_one, np.clip(base, -1, 1) ** exponent)
