"""MATLAB's .mat files: v5 to v7 through SciPy, and v7.3, which is HDF5, through h5py."""

import io
import struct
from typing import Any

import numpy as np
from scipy import sparse

from . import variables
from .variables import Refusal, Shape

_NUMERIC = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read(data: bytes, variable: str | None, vector: bool) -> Any:
    from scipy.io import matlab

    with variables.parsing("MATLAB"):
        major, _ = matlab.matfile_version(io.BytesIO(data))
        return (_version_73 if major == 2 else _version_5)(data, variable, vector)


def _version_5(data: bytes, variable: str | None, vector: bool) -> Any:
    from scipy.io import matlab

    _check_tags(data)
    listed = {name: (shape, kind) for name, shape, kind in matlab.whosmat(io.BytesIO(data))}
    listed.pop("__function_workspace__", None)
    found = {name: shape if kind in _NUMERIC else kind for name, (shape, kind) in listed.items()}
    name = variables.choose(found, variable, vector)
    shape, kind = listed[name]
    variables.require(shape, 0 if kind in ("sparse", "logical") else None)  # logical may be sparse
    value = matlab.loadmat(io.BytesIO(data), variable_names=[name], spmatrix=False)[name]
    if sparse.issparse(value) and value.format == "csc":
        variables.check_compressed(value.indptr, value.indices, shape[0])
    return value


def _check_tags(data: bytes) -> None:
    """Check the type tags of uncompressed numeric arrays. SciPy crashes on an unknown one."""
    pair = struct.Struct("<2I" if data[126:128] == b"IM" else ">2I").unpack_from
    end = 128
    while end < len(data):
        kind, size = pair(data, end)
        at, end = end + 8, end + 8 + size
        if end > len(data):
            raise EOFError("it ends inside a variable")
        flags = pair(data, at + 8)[0] if kind == 14 else 0
        if not 5 <= flags & 0xFF <= 15:  # the classes from sparse to uint64
            continue
        at += 16
        # The shape, the name, two index arrays if sparse, the values, and their imaginary parts.
        for _ in range(3 + 2 * (flags & 0xFF == 5) + bool(flags & 0x800)):
            kind, size = pair(data, at)
            at += 8 if kind >> 16 else 8 + size + -size % 8  # up to 4 bytes fit in the tag
            if kind & 0xFFFF not in (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16) or at > end + 7:
                raise ValueError("a variable has a bad tag")


def _version_73(data: bytes, variable: str | None, vector: bool) -> Any:
    import h5py

    with h5py.File(io.BytesIO(data), "r") as file:
        found = {name: _shape(file[name]) for name in file if not name.startswith("#")}
        name = variables.choose(found, variable, vector)
        node, shape = file[name], tuple(map(int, found[name]))
        if 0 in shape:
            return np.empty((0, 0))
        if "MATLAB_sparse" not in node.attrs:
            variables.require(shape)
            return _values(node).T  # MATLAB stores by columns
        variables.require(shape, node["ir"].size if "ir" in node else 0)
        pointers = _values(node["jc"])
        rows = _values(node["ir"]) if "ir" in node else np.zeros(0, int)
        values = _values(node["data"]) if "data" in node else np.zeros(0)
        used = int(pointers[-1])  # MATLAB may keep spare room after the entries
        variables.check_compressed(pointers, rows[:used], shape[0])
        parts = values[:used], rows[:used].astype(np.int64), pointers.astype(np.int64)
        return sparse.csc_array(parts, shape=shape)


def _shape(node: Any) -> Shape | str:
    """Return MATLAB's shape of a numeric variable, or the class of any other."""
    kind = node.attrs.get("MATLAB_class", "double" if hasattr(node, "shape") else "struct")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if "MATLAB_sparse" in node.attrs:
        return int(np.ravel(node.attrs["MATLAB_sparse"])[0]), node["jc"].size - 1
    if kind not in _NUMERIC:
        return kind
    return (0, 0) if node.attrs.get("MATLAB_empty") else node.shape[::-1]


def _values(node: Any) -> Any:
    if node.external or node.is_virtual:
        raise Refusal("The values are kept in another file. Save the variable again from MATLAB.")
    variables.check_dtype(node.dtype)
    variables.require(node.shape)
    return np.asarray(node[()])
