"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Nothing is unpickled."""

import io
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from .._system.arguments import Array
from . import variables
from .variables import Refusal, Shape


def read_npy(data: bytes) -> Array:
    with variables.parsing("NumPy"):
        return _array(io.BytesIO(data))


def read_npz(data: bytes, variable: str | None, vector: bool) -> Any:
    with variables.parsing("NumPy"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise Refusal(
                "This is a spreadsheet or a zip archive without NumPy arrays. "
                "Save the sheet as CSV, or unpack the archive."
            )
        headers = {name: _header(archive.open(f"{name}.npy")) for name in names}
        if not {"format", "shape", "data"} <= set(names):
            found: dict[str, Shape | str] = {
                name: shape if dtype.kind in "biufc" else f"type {dtype}"
                for name, (shape, dtype) in headers.items()
            }
            return _array(archive.open(f"{variables.choose(found, variable, vector)}.npy"))
        if variable is not None:
            raise Refusal(f"There is one sparse matrix and no variable {variable!r}. Leave it out.")
        for shape, dtype in headers.values():
            variables.require((*shape, -(-dtype.itemsize // 8)) if dtype.itemsize > 8 else shape)
        variables.check_dtype(headers["data"][1])
        _check_sparse(np.load(io.BytesIO(data), allow_pickle=False))
        return sparse.load_npz(io.BytesIO(data))


def _header(stream: IO[bytes]) -> tuple[Shape, np.dtype]:
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    return shape, dtype


def _array(stream: IO[bytes]) -> Array:
    shape, dtype = _header(stream)
    variables.check_dtype(dtype)
    variables.require(shape)
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)
    if stream.read(1):
        raise Refusal("More data follows the array. Save each array in a file of its own.")
    return array


def _check_sparse(parts: Any) -> None:
    shape, values = parts["shape"], parts["data"]
    variables.require(shape, values.size)
    if "indptr" in parts:
        by_column = parts["format"].item() in ("csc", b"csc")
        block = values.shape[2] if values.ndim == 3 else 1
        size = shape[0] if by_column else shape[-1] // block
        variables.check_compressed(parts["indptr"], parts["indices"], size)
