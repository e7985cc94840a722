"""MATLAB's .mat files, v4 to v7. Version 7.3 is HDF5.

SciPy decodes the numbers. The variables are listed here, because its own listing fails on a string
or a table, and it loads a struct only as a whole, which fails on Octave's text with an accent.
"""

import functools
import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from . import variables
from .variables import Entry, Request, Variable

_VERSION_4 = rb"(?=.{0,3}\0).{12}([\0\x01]\0{3}[^\0]\0{3}|\0{3}[\0\x01]\0{3}[^\0])[A-Za-z]"
MAGIC = re.compile(rb"MATLAB ... MAT-|.{124}(\0\x01IM|\x01\0MI)|" + _VERSION_4, re.DOTALL)
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17  # classes of arrays
_ARRAY, _COMPRESSED = 14, 15  # tags of parts

Part = tuple[int, Any]  # a tag, and the bytes that follow it


@variables.parsing("MATLAB")
def read(data: bytes, request: Request) -> Any:
    if 0 in data[:4]:
        return variables.choose(_version_4(data), request)
    if not (order := {b"\0\1IM": "<", b"\1\0MI": ">"}.get(data[124:128])):
        raise EOFError("its header or its content is missing")
    parts = [*_parts(memoryview(data)[128:], order)]
    # Structs and cells come last, so that a large one costs nothing if a plain array is named.
    entries = (e for deep in (False, True) for p in parts for e in _entries("", p, order, deep))
    return variables.choose(entries, request)


def _version_4(data: bytes) -> Iterator[Entry]:
    from scipy.io import loadmat

    for name, value in loadmat(io.BytesIO(data), spmatrix=False).items():
        if is_sparse := sparse.issparse(value):
            variables.require(value.shape, value.nnz)
        array = Variable(value.shape, value.copy, is_sparse)
        yield name, "char" if value.dtype.kind == "U" else array


def _parts(data: Any, order: str) -> Iterator[Part]:
    """Split a file into its variables, or an array into its flags, shape, name and content."""
    word, at = functools.partial(struct.unpack_from, f"{order}I", data), 0
    while at < len(data):
        (tag,), (size,), start = word(at), word(at + 4), at + 8
        if tag >> 16:  # up to 4 bytes fit beside the tag
            tag, size, start = tag & 0xFFFF, tag >> 16, at + 4
        if tag == _ARRAY and size % 8 == 4 and word(at + 16)[0] & 0xFF <= _CHAR:
            size -= 4  # Octave overstates the size of some short texts, and of what holds them
        if start + size > len(data):
            raise EOFError("it ends inside a variable")
        yield tag, data[start : start + size]
        at = start + size + (0 if tag == _COMPRESSED else (at - start - size) % 8)


def _content(array: Part, order: str, whole: bool = True) -> Any:
    """Return the bytes of an array: the whole, or else at least its flags, shape and name."""
    tag, data = array
    if tag != _COMPRESSED:
        return data
    head = zlib.decompressobj().decompress(data[: 2**17], 1024)
    _, size = struct.unpack_from(f"{order}2I", head)
    variables.room(whole * size / 4, "Unpacking this file")
    return memoryview(zlib.decompressobj().decompress(data, size + 16) if whole else head)[8:]


def _entries(name: str, array: Part, order: str, deep: bool) -> Iterator[Entry]:
    head = (data for _, data in _parts(_content(array, order, whole=False), order))
    flags = int(np.frombuffer(next(head), f"{order}u4")[0])
    kind = flags & 0xFF
    shape = [] if kind == _OPAQUE else np.frombuffer(next(head), f"{order}i4").tolist()
    own_name = str(next(head), "latin1")
    if not (name := name or own_name):  # MATLAB's store for the content of objects
        return
    if kind == _OPAQUE:  # the name of a type system follows, and then that of the class
        yield name, [str(next(head), "latin1") for _ in range(2)][1]
    elif _SPARSE <= kind <= 15:
        yield name, Variable(shape, lambda: _values(array, order, shape, flags), kind == _SPARSE)
    elif kind not in (_CELL, _STRUCT):
        yield name, {_CHAR: "char", 16: "function_handle"}.get(kind, "object")
    elif deep:
        items, count = [*_parts(_content(array, order), order)][3:], math.prod(shape)
        names = (f"{name}{{{i + 1}}}" for i in range(count))
        if kind == _STRUCT:
            (_, width), (_, texts), *items = items
            fields = np.frombuffer(texts, f"S{np.frombuffer(width, f'{order}u4')[0] or 1}")
            owners = (f"{name}({i + 1})" if count > 1 else name for i in range(count))
            names = (f"{o}.{f.split(bytes(1))[0].decode('latin1')}" for o in owners for f in fields)
        for item, inner in zip(items, names, strict=False):
            yield from _entries(inner, item, order, deep) if len(item[1]) else ()


def _values(array: Part, order: str, shape: list[int], flags: int) -> Any:
    """Hand one array to SciPy as a file of its own. SciPy crashes on a tag that is wrong."""
    from scipy.io import loadmat

    data, imaginary = _content(array, order), bool(flags & 0x800)
    tags = [tag for tag, _ in _parts(data, order)][3:]
    # Octave gives a sparse logical array the class of a dense one.
    if is_sparse := flags & 0xFF == _SPARSE or (bool(flags & 0x200) and len(tags) == 3):
        flags = flags & ~0xFF | _SPARSE
    variables.require(shape, 0 if is_sparse else None, imaginary)
    if len(tags) < 1 + 2 * is_sparse + imaginary or {*tags} - {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}:
        raise ValueError("a variable has a bad tag")
    header = struct.pack(f"{order}124s2H", b"MATLAB", 0x100, 0x4D49)  # the version, and "MI"
    start = struct.pack(f"{order}5I", _ARRAY, len(data), 6, 8, flags)
    return loadmat(io.BytesIO(header + start + data[12:]), spmatrix=False).popitem()[1]
