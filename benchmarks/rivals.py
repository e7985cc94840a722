"""The stopping rules that `recommend` is scored against, as AIR Tools II defines them.

Each takes the residuals after 0, 1, 2, ... sweeps, in rows, and returns a number of sweeps. A rule
that never fires returns the last.
"""

import numpy as np


def _first(fires):
    return int(np.argmax(fires)) if fires.any() else len(fires) - 1


def discrepancy(residuals, noise_norm, tau=1.02):
    """Stop when the residual is no larger than tau times the noise."""
    return _first(np.linalg.norm(residuals, axis=1) <= tau * noise_norm)


def ncp_distance(residuals, rays=None):
    """Measure how far each residual is from white noise. With `rays`, average over the views."""
    signals = residuals.reshape(len(residuals), -1, rays or residuals.shape[1])
    q = signals.shape[2] // 2
    power = np.abs(np.fft.fft(signals)[..., 1 : q + 1]) ** 2
    shares = power.cumsum(axis=2) / power.sum(axis=2, keepdims=True)
    return np.linalg.norm(shares - np.arange(1, q + 1) / q, axis=2).mean(axis=1)


def ncp(residuals, rays=None, window=2):
    """Stop when that distance is above each of the `window` before it."""
    d = ncp_distance(residuals, rays)
    return _first(np.array([k >= window and d[k] > d[k - window : k].max() for k in range(len(d))]))
