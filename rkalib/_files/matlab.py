"""MATLAB's .mat files, v4 to v7. Version 7.3 is HDF5.

SciPy decodes the numbers. The variables are listed here, because its own listing fails on a string
or a table, and it loads a struct only as a whole, which fails on Octave's text with an accent.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from . import variables
from .variables import Entry, Request, Variable

_VERSION_4 = rb"(?=.{0,3}\0).{12}([\0\x01]\0{3}[^\0]\0{3}|\0{3}[\0\x01]\0{3}[^\0])[A-Za-z]"
MAGIC = re.compile(rb"MATLAB ... MAT-|.{124}(\0\x01IM|\x01\0MI)|" + _VERSION_4, re.DOTALL)
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17  # classes of arrays
_ARRAY, _COMPRESSED = 14, 15  # kinds of parts
_CLASSES = {_CELL: "cell", _STRUCT: "struct", _CHAR: "char", 16: "function_handle"}


@variables.parsing("MATLAB")
def read(data: bytes, request: Request) -> Any:
    if 0 in data[:4]:
        return variables.choose(dict(_version_4(data)), request)
    if data[124:128] not in (b"\0\1IM", b"\1\0MI"):
        raise EOFError("its header or its content is missing")
    file = _Version5(data)
    found = dict(file.entries(deep=False))  # so that a large struct costs nothing unless needed
    if not isinstance(found.get(request.variable or ""), Variable):
        found = dict(file.entries(deep=True))
    return variables.choose(found, request)


def _load(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    return loadmat(io.BytesIO(data), spmatrix=False)


def _version_4(data: bytes) -> Iterator[Entry]:
    for name, value in _load(data).items():
        if is_sparse := sparse.issparse(value):
            variables.require(value.shape, value.nnz)
        array = Variable(value.shape, value.copy, is_sparse)
        yield name, "char" if value.dtype.kind == "U" else array


class _Version5:
    """A file is a header and a run of tagged parts. An array is a part that is made of parts."""

    def __init__(self, data: bytes) -> None:
        self.header, self.body = data[:128], memoryview(data)[128:]
        self.order = "<" if data[126:128] == b"IM" else ">"

    def word(self, data: Any, at: int = 0) -> int:
        return int(struct.unpack_from(f"{self.order}I", data, at)[0])

    def parts(self, data: Any) -> Iterator[tuple[int, Any]]:
        at = 0
        while at < len(data):
            kind, size, start = self.word(data, at), self.word(data, at + 4), at + 8
            if kind >> 16:  # up to 4 bytes fit in the tag
                kind, size, start = kind & 0xFFFF, kind >> 16, at + 4
            if kind == _ARRAY and size % 8 == 4 and self.word(data, at + 16) & 0xFF <= _CHAR:
                size -= 4  # Octave overstates the size of some short texts, and of what holds them
            if start + size > len(data):
                raise EOFError("it ends inside a variable")
            yield kind, data[start : start + size]
            at = start + size + (0 if kind == _COMPRESSED else (at - start - size) % 8)

    def entries(self, deep: bool) -> Iterator[Entry]:
        for kind, part in self.parts(self.body):
            yield from self.array(None, self.reader(part, kind == _COMPRESSED), deep)

    def reader(self, part: Any, compressed: bool = False) -> Callable[[bool], Any]:
        """Return a function that gives the whole of an array, or at least its beginning."""

        def inflate(whole: bool) -> Any:
            head = zlib.decompressobj().decompress(part[: 2**17], 1024)
            size = self.word(head, 4)
            variables.room(whole * size / 4, "Unpacking this file")
            data = zlib.decompressobj().decompress(part, size + 16) if whole else head
            return memoryview(data)[8:]

        return inflate if compressed else lambda whole: part

    def array(self, name: str | None, read: Callable[[bool], Any], deep: bool) -> Iterator[Entry]:
        head = (part for _, part in self.parts(read(False)))
        flags = self.word(next(head))
        kind = flags & 0xFF
        shape = [] if kind == _OPAQUE else np.frombuffer(next(head), f"{self.order}i4").tolist()
        own_name = str(next(head), "latin1")
        if not (name := name or own_name):  # MATLAB's store for the content of objects
            return
        if kind == _OPAQUE:  # the name of a type system follows, and then that of the class
            yield name, [str(next(head), "latin1") for _ in range(2)][1]
        elif _SPARSE <= kind <= 15:
            yield name, Variable(shape, lambda: self.load(read, shape, flags), kind == _SPARSE)
        elif kind in (_CELL, _STRUCT) and deep:
            items = [part for _, part in self.parts(read(True))][3:]
            fields = [""]
            if kind == _STRUCT:
                width, names, *items = items
                texts = np.frombuffer(names, f"S{self.word(width) or 1}")
                fields = [text.split(b"\0")[0].decode("latin1") for text in texts]
            for i, item in enumerate(items):
                place, field = i // len(fields) + 1, fields[i % len(fields)]
                which = f"({place})" * (math.prod(shape) > 1)
                inner = f"{name}{which}.{field}" if kind == _STRUCT else f"{name}{{{place}}}"
                yield from self.array(inner, self.reader(item), deep) if len(item) else ()
        else:
            yield name, _CLASSES.get(kind, "object")

    def load(self, read: Callable[[bool], Any], shape: Any, flags: int) -> Any:
        """Hand one array to SciPy as a file of its own. SciPy crashes on a tag that is wrong."""
        logical, imaginary = flags & 0x200, bool(flags & 0x800)
        variables.require(shape, 0 if flags & 0xFF == _SPARSE or logical else None, imaginary)
        data = read(True)
        tags = [tag for tag, _ in self.parts(data)][3:]
        # Octave gives a sparse logical array the class of a dense one.
        if is_sparse := flags & 0xFF == _SPARSE or (bool(logical) and len(tags) == 3):
            flags = flags & ~0xFF | _SPARSE
        variables.require(shape, 0 if is_sparse else None, imaginary)
        if len(tags) < 1 + 2 * is_sparse + imaginary or {*tags} - {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}:
            raise ValueError("a variable has a bad tag")
        start = struct.pack(f"{self.order}5I", _ARRAY, len(data), 6, 8, flags)
        value = _load(b"".join([self.header, start, data[12:]])).popitem()[1]
        if is_sparse:
            variables.check_compressed(value.indptr, value.indices, shape[0])
        return value
