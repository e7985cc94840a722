"""Checks of the caller's arguments. Each returns a clean copy, or raises an error that names it."""

import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from . import memory

Array: TypeAlias = NDArray[Any]
MatrixLike: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix
Matrix: TypeAlias = Array | sparse.csr_array

MAX_STEP = 2**62


def _numeric(value: Any, name: str) -> Array:
    """Return `value` as an array of real numbers, in its own dtype where that is numeric."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill them or leave them out.")
    if sparse.issparse(value):
        memory.require(np.prod(value.shape, dtype=float), f"A dense copy of {name}")
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged. Pass rows of one length.") from None
    if array.dtype == object and all(isinstance(v, numbers.Real) for v in array.flat):
        array = array.astype(float)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex. Pass real numbers.")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but it is {value!r:.60}.")
    return array


def real(value: Any, name: str) -> Array:
    """Return a finite float64 copy of `value`, of any shape."""
    array = _numeric(value, name).astype(float, order="C")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0]
        place = f" at index {where.tolist()}" if array.ndim else ""
        raise ValueError(f"{name} holds {array[tuple(where)]}{place}. Pass finite numbers.")
    return array


def number(value: Any, name: str) -> float:
    """Return one finite real number."""
    array = real(value, name)
    if array.ndim:
        raise ValueError(f"{name} has shape {array.shape}. Pass a single number.")
    return float(array)


def vector(value: Any, name: str, length: int | None = None, per: str = "") -> Array:
    """Return a 1-D array from a list, row or column: `length` entries, one `per` something."""
    array = real(value, name)
    flat = array.ndim == 1 or (array.ndim == 2 and 1 in array.shape)
    if not flat or length not in (None, array.size):
        wanted = "a vector" if length is None else f"a vector of length {length}"
        reason = f", one entry per {per}" if per else ""
        raise ValueError(f"{name} has shape {array.shape}. Pass {wanted}{reason}.")
    return array.ravel()


def matrix(A: Any) -> Matrix:
    """Return a float64 copy of A: CSR with duplicates summed if A is sparse, else an array."""
    if not sparse.issparse(A):
        A = real(A, "A")
    if A.ndim != 2 or 0 in A.shape:
        raise ValueError(f"A has shape {A.shape}. Pass a 2-D matrix with at least one entry.")
    if not sparse.issparse(A):
        return A
    if A.dtype.kind == "c":
        raise ValueError("A is complex. Pass real numbers.")
    # The entries become floats before duplicates are summed, or small integers would wrap.
    entries = A.tocoo()
    data = entries.data.astype(float)
    A = sparse.csr_array((data, (entries.row, entries.col)), shape=A.shape)
    A.eliminate_zeros()
    if not np.isfinite(A.data).all():
        entries = A.tocoo()
        i = np.argmin(np.isfinite(entries.data))
        where = [int(entries.row[i]), int(entries.col[i])]
        raise ValueError(f"A holds {entries.data[i]} at index {where}. Pass finite numbers.")
    return A


def steps(k: Any, name: str = "k", least: int = 0) -> Array:
    """Return whole numbers as int64, in the shape given. A float such as 1e12 counts as whole."""
    array = _numeric(k, name)
    if array.dtype == bool:
        raise TypeError(f"{name} is boolean. Pass whole numbers.")
    if array.dtype.kind == "f":
        array = array.astype(float)
    bad = (array < least) | (array > MAX_STEP) | (array != np.floor(array))
    if bad.any():
        verb, wanted = ("holds", "whole numbers") if array.ndim else ("is", "a whole number")
        raise ValueError(f"{name} {verb} {array[bad][0]}. Pass {wanted} from {least} to 2**62.")
    return array.astype(np.int64)


def count(value: Any, name: str, least: int = 0) -> int:
    """Return one whole number that is at least `least`."""
    array = steps(value, name, least)
    if array.ndim:
        raise ValueError(f"{name} has shape {array.shape}. Pass a single whole number.")
    return int(array)


def relaxation(value: Any) -> float:
    """Return a relaxation for which the algorithm converges."""
    w = number(value, "relaxation")
    if not 0 < w < 2:
        raise ValueError(f"relaxation is {w}. Pass a number strictly between 0 and 2.")
    return w


def choice(value: Any, name: str, options: tuple[str, ...]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} is {value!r:.60}. Pass one of {', '.join(map(repr, options))}.")
    return value


def generator(rng: Any) -> np.random.Generator:
    """Return ``numpy.random.default_rng(rng)``."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        message = f"rng is {rng!r:.60}. Pass None, a non-negative integer or a NumPy Generator."
        raise type(error)(message) from None


def finite(result: Any, what: str = "The MSE") -> Any:
    """Return `result`, unless it has overflowed."""
    if not np.isfinite(result).all():
        raise ValueError(
            f"{what} overflows float64. Measure the signal and the noise in larger units."
        )
    return result
