"""Read a matrix or a vector from a file, whose content tells its format."""

import gzip
import io
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .._system import memory
from .._system.arguments import Array, Matrix
from . import delimited, matlab, matrix_market, numpy_files, plain_text, variables

_FOREIGN = {
    b"\x89HDF": "HDF5 without MATLAB's header, so its rows cannot be told from its columns",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"version https://git-lfs": "a Git LFS pointer, not the data itself",
    b"\x80\x04\x95": "a pickle, which is never loaded",
    b"\x80\x05\x95": "a pickle, which is never loaded",
}


def read_matrix(path: str | os.PathLike[str], variable: str | None = None) -> Matrix:
    """Read a matrix from Matrix Market, MATLAB, NumPy or delimited text, gzipped or not.

    Parameters
    ----------
    path : str or path-like
        The file. ``docs/files.md`` gives the formats and the rules for headers and indices.
    variable : str, optional
        Which variable of a .mat or .npz file to read. Not needed if only one is a matrix.

    Returns
    -------
    (m, n) ndarray or scipy.sparse.csr_array
        Finite float64 values; sparse if the file is.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large for the memory limit.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "A.csv")
    ...     _ = path.write_text("left;right\\n1,5;2\\n3;4\\n")
    ...     read_matrix(path)
    array([[1.5, 2. ],
           [3. , 4. ]])
    """
    return _read(path, variable, vector=False)


def read_vector(path: str | os.PathLike[str], variable: str | None = None) -> Array:
    """Read one row or one column, from any format that `read_matrix` takes.

    Parameters
    ----------
    path : str or path-like
        The file.
    variable : str, optional
        Which variable of a .mat or .npz file to read. Not needed if only one is a vector.

    Returns
    -------
    (m,) ndarray
        Finite float64 values.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "y.csv")
    ...     _ = path.write_text(",y\\n0,2.5\\n1,1.0D-1\\n")  # with the index of pandas
    ...     read_vector(path)
    array([2.5, 0.1])
    """
    return _read(path, variable, vector=True)


def _read(path: str | os.PathLike[str], variable: str | None, vector: bool) -> Any:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is {path!r:.60}. Pass the name of a file.")
    if not isinstance(variable, str | None):
        raise TypeError(f"variable is {variable!r:.60}. Pass a name, or None.")
    doubts: list[str] = []
    try:
        value = _parse(Path(os.path.expanduser(path)), variable, vector, doubts.append)
        result = _finish(value, vector)
    except variables.AmbiguousVariable as error:
        raise variables.AmbiguousVariable(_message(path, error)) from None
    except ValueError as error:
        raise ValueError(_message(path, error)) from None
    except OSError as error:
        raise type(error)(_message(path, f"{error.strerror or error}.")) from None
    for doubt in doubts:
        warnings.warn(_message(path, doubt), stacklevel=3)
    return result


def _message(path: str | os.PathLike[str], cause: object) -> str:
    return " ".join(f"{os.fspath(path)}: {cause}".splitlines())


def _bytes(path: Path) -> bytes:
    memory.require(path.stat().st_size / 4, "Reading this file")
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    stream, chunks = gzip.GzipFile(fileobj=io.BytesIO(data)), [b""]
    while True:
        with variables.parsing("gzip"):
            chunks.append(stream.read(2**24))
        if not chunks[-1]:
            return b"".join(chunks)
        memory.require(sum(map(len, chunks)) / 2, "Unpacking this file")


def _parse(path: Path, variable: str | None, vector: bool, warn: Callable[[str], None]) -> Any:
    data = _bytes(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if not data:
        raise ValueError("The file is empty.")
    for magic, kind in _FOREIGN.items():
        if data.startswith(magic):
            raise ValueError(f"This is {kind}. Save the numbers as CSV, .npy, .mat or .mtx.")
    if data[257:262] == b"ustar":
        raise ValueError("This is a tar archive. Unpack it, and name the file inside.")
    if data.startswith(b"PK\x03\x04"):
        return numpy_files.read_npz(data, variable, vector)
    if data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or re.match(b"MATLAB ... MAT-", data):
        return matlab.read(data, variable, vector)
    if variable is not None:
        raise ValueError(f"Only .mat and .npz files hold variables. Leave out {variable!r}.")
    if data.startswith(b"\x93NUMPY") or suffix == ".npy":
        return numpy_files.read_npy(data)
    if suffix == ".npz" or (suffix == ".mat" and 0 in data[:4]):
        raise ValueError("The file is damaged, or in a format before MATLAB v5. Save it again.")
    text = plain_text.decode(data)
    if re.match(r"(?i)\s*<(!doctype|html|\?xml)", text):
        raise ValueError("This is a web page or XML, not the data itself. Fetch the raw file.")
    if suffix in (".mtx", ".mm") or re.search("(?i)% ?MatrixMarket", text[:4096]):
        return matrix_market.read(text, warn)
    return delimited.table(text, vector, warn)


def _finish(value: Any, vector: bool) -> Matrix:
    """Check the shape and the values, and convert to float64."""
    variables.check_dtype(value.dtype)
    shape = variables.describe(value.shape)
    if 0 in value.shape:
        raise ValueError("The array is empty.")
    if vector and sum(size > 1 for size in value.shape) > 1:
        raise ValueError(f"The array has shape {shape}. A vector is one row or one column.")
    if not vector and value.ndim != 2:
        raise ValueError(f"The array has shape {shape}. A matrix has two dimensions.")
    with np.errstate(all="ignore"):
        if sparse.issparse(value) and not vector:
            entries = value.tocoo()  # floats first, or duplicates of small integers would wrap
            value = sparse.csr_array((entries.data.astype(float), entries.coords), value.shape)
            value.eliminate_zeros()
        elif sparse.issparse(value):
            value = value.astype(float).toarray().ravel()
        else:
            value = np.array(value.ravel() if vector else value, float, order="C")
    values = value.data if sparse.issparse(value) else value.ravel()
    if not np.isfinite(values).all():
        i = np.isfinite(values).argmin()
        if sparse.issparse(value):
            where = [axis[i] for axis in value.tocoo().coords]
        else:
            where = list(np.unravel_index(i, value.shape))
        place = ", column ".join(str(j + 1) for j in where)
        raise ValueError(f"Row {place} (counted from 1) holds {values[i]}. Save finite numbers.")
    return value
