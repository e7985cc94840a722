"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Nothing is unpickled."""

import functools
import io
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from .._system.arguments import Array
from . import variables
from .variables import Refusal, Request, Variable


def read_npz(data: bytes, request: Request) -> Any:
    with variables.parsing("NumPy"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        found = {name.removesuffix(".npy"): _variable(archive.open(name)) for name in members}
        if not {"format", "shape", "data"} <= set(found):
            return variables.choose(found, request)
        if request.variable is not None:
            raise Refusal(f"There is one sparse matrix, so leave out {request.variable!r}.")
        variables.room(sum(m.file_size for m in archive.infolist()) / 4, "Unpacking this file")
        _check_sparse(np.load(io.BytesIO(data), allow_pickle=False))
        return sparse.load_npz(io.BytesIO(data))


def _variable(stream: IO[bytes]) -> Variable | str:
    shape, dtype = _header(stream)
    if dtype.kind in "biufc":
        return Variable(shape, functools.partial(read_npy, stream))
    if dtype.kind == "O":
        return variables.PICKLED_SPARSE if b"scipy.sparse" in stream.read(4096) else "object"
    return "records" if dtype.kind == "V" else "text"


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    stream.seek(0)
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    return shape, dtype


@variables.parsing("NumPy")
def read_npy(stream: IO[bytes]) -> Array:
    shape, dtype = _header(stream)
    if dtype.kind not in "biufc":
        raise Refusal(
            f"The values are of type {dtype!s:.60}. "
            "Save a plain array of numbers, or a sparse one with scipy.sparse.save_npz."
        )
    variables.require(shape, imaginary=dtype.kind == "c")
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)
    if stream.read(1):
        raise Refusal("More data follows the array. Save each array in a file of its own.")
    return array


def _check_sparse(parts: Any) -> None:
    shape, values = parts["shape"], parts["data"]
    if values.dtype.kind not in "biufc":
        raise TypeError("its values are no numbers")
    variables.require(shape, values.size, values.dtype.kind == "c")
    if "indptr" in parts:
        by_column = parts["format"].item() in ("csc", b"csc")
        block = values.shape[2] if values.ndim == 3 else 1
        size = shape[0] if by_column else shape[-1] // block
        variables.check_compressed(parts["indptr"], parts["indices"], size)
