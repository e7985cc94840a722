"""The exact mean squared error of the randomized Kaczmarz algorithm.

An independent implementation of Wang, Agaskar and Lu, "Randomized Kaczmarz Algorithm for
Inconsistent Linear Systems: An Exact MSE Analysis" (2015). What ``__all__`` lists is public.
"""

from . import bounds, datasets, lifting, tomography
from ._engine import AccuracyWarning
from ._exact import exact_mse, limiting_mse
from ._kaczmarz import Simulation, simulate, solve
from ._noise import RandomNoise

__all__ = [
    "AccuracyWarning",
    "RandomNoise",
    "Simulation",
    "bounds",
    "datasets",
    "exact_mse",
    "lifting",
    "limiting_mse",
    "simulate",
    "solve",
    "tomography",
]
