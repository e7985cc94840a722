"""What the file formats share: size and index checks, and the choice among variables."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._system import memory
from .._system.arguments import Array

Shape = tuple[int, ...]


class Refusal(ValueError):
    """A fault that has been put into words for the user."""


class AmbiguousVariable(Refusal):
    """Several variables of a file could be meant, and none was named."""


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report a damaged file as such: other packages' readers raise almost anything for one."""
    try:
        yield
    except Refusal:
        raise
    except Exception as error:
        raise Refusal(f"The {kind} file is damaged or truncated ({error!s:.150}).") from None


def describe(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def require(shape: Sequence[int], entries: int | None = None) -> None:
    """Refuse an array that does not fit: dense, or sparse with so many `entries`."""
    sizes = [int(size) for size in shape]
    if min(sizes, default=0) < 0 or max([*sizes, entries or 0]) >= 2**200:
        raise Refusal(f"The file is damaged: it declares the shape {describe(sizes):.80}.")
    floats = 2 * math.prod(sizes) if entries is None else 4 * sum(sizes) + 6 * entries
    try:
        memory.require(floats, f"An array of shape {describe(sizes)}")
    except ValueError as error:
        raise Refusal(error) from None


def check_dtype(dtype: np.dtype) -> None:
    if dtype.kind == "c" or dtype.names == ("real", "imag"):
        raise Refusal("The values are complex. Save real numbers.")
    if dtype.kind not in "biuf":
        raise Refusal(f"The values are of type {dtype!s:.60}. Save a plain array of real numbers.")


def check_compressed(pointers: Array, indices: Array, size: int) -> None:
    """Check a compressed sparse layout, which SciPy would follow out of bounds."""
    if not (
        pointers.dtype.kind in "iu"
        and indices.dtype.kind in "iu"
        and (pointers[0], pointers[-1]) == (0, indices.size)
        and np.all(pointers[:-1] <= pointers[1:])
        and np.all((indices >= 0) & (indices < size))
    ):
        raise Refusal("The file is damaged: the indices of its sparse matrix are out of range.")


def choose(found: Mapping[str, Shape | str], variable: str | None, vector: bool) -> str:
    """Pick a variable. `found` gives the shape of each numeric one, and the kind of any other."""
    shapes = {name: shape for name, shape in found.items() if not isinstance(shape, str)}
    if variable in shapes:
        return str(variable)
    listing = ", ".join(
        f"{name!r} ({describe(shapes[name]) if name in shapes else found[name]})" for name in found
    )
    if variable is not None:
        raise Refusal(f"There is no numeric variable {variable!r}, only {listing or 'nothing'}.")
    axes = 1 if vector else 2
    fitting = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) == axes]
    if len(fitting or shapes) == 1:
        return next(iter(fitting or shapes))
    if not shapes:
        raise Refusal(
            f"There is no numeric variable, only {listing or 'nothing'}. "
            "Save the array as a variable of its own."
        )
    wanted = "vector" if vector else "matrix"
    raise AmbiguousVariable(
        f"It is unclear which variable is the {wanted}. Choose one of {listing}."
    )
