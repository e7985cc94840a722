"""Named linear systems: two that ship with the package, and real ones fetched on demand.

``data/README.md`` lists their sources and licences, and describes the cache (``RKALIB_DATA``) and
the mirror (``RKALIB_MIRROR``).
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from . import tomography
from ._files import registry
from ._files.readers import read_matrix, read_vector
from ._system import arguments
from ._system.arguments import Array

__all__ = ["Dataset", "load", "names"]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Dataset:
    """A linear system, as `load` returns it.

    Attributes
    ----------
    name : str
        The name that `load` takes.
    A : (m, n) scipy.sparse.csr_array
        The matrix.
    y : (m,) ndarray or None
        The measurements, where the source has them.
    x : (n,) ndarray or None
        The true signal, where the source has it.
    image_shape : (int, int) or None
        Height and width in pixels, where the signal is an image.
    credit : str
        Who made the data, and its licence.
    """

    name: str
    A: sparse.csr_array
    y: Array | None = dataclasses.field(default=None, repr=False)
    x: Array | None = dataclasses.field(default=None, repr=False)
    image_shape: tuple[int, int] | None = None
    credit: str
    _order: Literal["C", "F"] = dataclasses.field(default="F", repr=False)

    def image(self, vector: ArrayLike) -> Array:
        """Arrange a signal as a picture.

        Parameters
        ----------
        vector : (n,) array_like
            One value per column of `A`.

        Returns
        -------
        ndarray
            Of shape `image_shape`, top row first.

        Examples
        --------
        >>> load("parallel-148x100").image(np.arange(100))[:2, :3]  # column by column
        array([[ 0., 10., 20.],
               [ 1., 11., 21.]])
        """
        if self.image_shape is None:
            raise ValueError(f"The signal of {self.name!r} is no image: its image_shape is None.")
        pixels = arguments.vector(vector, "vector", self.A.shape[1], "pixel")
        return pixels.reshape(self.image_shape, order=self._order)


def names() -> list[str]:
    """Return the names that `load` takes. The first two need no network.

    Examples
    --------
    >>> names()[:3]
    ['parallel-148x100', 'fan-148x100', 'ash219']
    """
    return list(_LOADERS)


def load(name: str) -> Dataset:
    """Return a data set, after verifying the checksums of its files.

    Parameters
    ----------
    name : str
        One of `names`. A remote set is downloaded once and then read from the cache.

    Returns
    -------
    Dataset

    Raises
    ------
    OSError
        If a file cannot be had. The message gives its URL and where to put it by hand.

    Examples
    --------
    >>> data = load("parallel-148x100")
    >>> data.A.shape, data.image_shape
    ((148, 100), (10, 10))
    >>> np.allclose(data.A @ data.x, data.y)
    True
    """
    return _LOADERS[arguments.choice(name, "name", tuple(_LOADERS))](name)


def _matrix(file: str) -> sparse.csr_array:
    return sparse.csr_array(read_matrix(registry.fetch(file)))


def _phantom_scan(name: str) -> Dataset:
    A, x = _matrix(f"{name}.mtx"), tomography.shepp_logan(10)
    credit = "Made by rkalib.tomography, in a geometry of AIR Tools II (Hansen and Jørgensen). MIT."
    return Dataset(name=name, A=A, y=A @ x, x=x, image_shape=(10, 10), credit=credit)


def _holland(name: str) -> Dataset:
    credit = "Survey of Holland, V. Ashkenazi, 1974; Harwell-Boeing collection. CC BY 4.0."
    return Dataset(name=name, A=_matrix(f"{name}.mtx"), credit=credit)


def _surveying(name: str) -> Dataset:
    A, y = _matrix(f"{name}.mtx.gz"), read_vector(registry.fetch(f"{name}_rhs1.mtx.gz"))
    credit = "Surveying problem from M. A. Saunders; Harwell-Boeing collection, set LSQ. CC BY 4.0."
    return Dataset(name=name, A=A, y=y, credit=credit)


def _tokamak(name: str) -> Dataset:
    views = np.load(registry.fetch("isttok_projections.npy"))  # detector, row, column
    signals = np.load(registry.fetch("isttok_signals_data.npy")).astype(float)  # detector, time
    return Dataset(
        name=name,
        A=sparse.csr_array(views.reshape(len(views), -1), dtype=float),
        y=signals[:, np.linalg.norm(signals, axis=0).argmax()].copy(),
        image_shape=views.shape[1:],
        credit="ISTTOK tokamak: D. R. Ferreira, D. D. Carvalho, P. J. Carvalho, A. S. Duarte and "
        "D. Hachmeister (IPFN/IST, Lisbon), 2018. MIT.",
        _order="C",
    )


def _walnut(name: str) -> Dataset:
    path = registry.fetch("Data82.mat")
    A = sparse.csr_array(read_matrix(path, "A"))
    y = np.ravel(read_matrix(path, "m"), order="F")  # the sinogram has one column per view
    side = math.isqrt(A.shape[1])
    credit = "Hämäläinen et al., Tomographic X-ray data of a walnut, arXiv:1502.04064. CC BY 4.0."
    if name == "walnut-41":
        side //= 2
        pairs = sparse.kron(sparse.eye_array(side), np.ones((2, 1)), format="csr")
        A = A @ sparse.kron(pairs, pairs, format="csr")
        A.sort_indices()
        credit += " Pixels merged two by two."
    return Dataset(name=name, A=A, y=y, image_shape=(side, side), credit=credit)


_LOADERS: dict[str, Callable[[str], Dataset]] = {
    "parallel-148x100": _phantom_scan,
    "fan-148x100": _phantom_scan,
    "ash219": _holland,
    "well1033": _surveying,
    "illc1033": _surveying,
    "well1850": _surveying,
    "illc1850": _surveying,
    "isttok": _tokamak,
    "walnut-82": _walnut,
    "walnut-41": _walnut,
}
