"""Kernels that carry eight vectors through the same rows, for little more than the price of one.

A step spends its time on fetching the row and the entries that it touches. So the vectors are the
columns of an n x 8 array, where one fetch brings all eight. numba does not turn such short loops
into vector instructions, so four small intrinsics hand LLVM each row of that array as one value.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

from .._system.arguments import Array
from .kernels import compiled, inlined, limit_at
from .steps import Limits

LANES = 8
intrinsic: Any = extending.intrinsic  # its declared type miscounts the arguments


def zeros(n: int, dtype: type) -> Array:
    """Return an n x LANES array whose rows start on cache lines."""
    size = n * LANES * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(n, LANES)


class _Row(types.Type):
    """The numba type of one row: so many doubles, two for each complex number."""

    def __init__(self, doubles: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType(), doubles)
        super().__init__(f"Row({doubles})")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _Row) -> None:
        super().__init__(manager, row, row.vector)


def _address(context: Any, builder: Any, signature: Any, given: Any, row: _Row) -> Any:
    data = context.make_array(signature.args[0])(context, builder, given[0]).data
    return builder.gep(builder.bitcast(data, row.vector.as_pointer()), [given[1]])


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.VectorType(ir.IntType(32), len(places))(places)
    )


def _repeated(builder: Any, number: Any, row: _Row) -> Any:
    first = builder.insert_element(row.vector(None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * row.vector.count)


@intrinsic
def _load(_: Any, Z: Any, j: Any) -> Any:
    """Return Z[j]."""
    row = _Row(LANES * Z.dtype.bitwidth // 64)

    def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, signature, given, row), align=8)

    return row(Z, types.uint64), code


@intrinsic
def _store(_: Any, Z: Any, j: Any, row: Any) -> Any:
    """Set Z[j] = row."""

    def code(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, signature, given, row), align=8)

    return types.void(Z, types.uint64, row), code


@intrinsic
def _plus(_: Any, row: Any, c: Any, other: Any) -> Any:
    """Return row + c * other, for a real or complex number c."""

    def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        total, number, term = given
        if isinstance(c, types.Complex):
            swapped = _shuffled(builder, term, [j ^ 1 for j in range(2 * LANES)])
            turned = builder.fmul(swapped, row.vector([-1.0, 1.0] * LANES))  # i * other
            number, imaginary = (builder.extract_value(number, part) for part in (0, 1))
            total = builder.fadd(total, builder.fmul(_repeated(builder, imaginary, row), turned))
        return builder.fadd(total, builder.fmul(_repeated(builder, number, row), term))

    return row(row, c, other), code


@intrinsic
def _clipped(_: Any, row: Any, lower: Any, upper: Any) -> Any:
    """Return row.clip(lower, upper)."""

    def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        value = given[0]
        for beyond, number in zip("<>", given[1:], strict=True):
            limit = _repeated(builder, number, row)
            value = builder.select(builder.fcmp_ordered(beyond, value, limit), limit, value)
        return value

    return row(row, lower, upper), code


@inlined
def _dots(
    values: Array, columns: Array | None, first: int, last: int, Z: Array, out: Array
) -> None:
    out[:] = 0
    total = _load(out, 0)
    for entry in range(np.uint64(first), np.uint64(last)):
        j = entry - np.uint64(first) if columns is None else columns[entry]
        total = _plus(total, values[entry], _load(Z, j))
    _store(out, 0, total)


@compiled
def relax(
    values: Array,
    columns: Array | None,
    starts: Array,
    slack: Array | None,
    box: Limits | None,
    b: Array,
    w: Array,
    picks: Array,
    Z: Array,
    v: Array,
    marks: Array,
    out: Array,
) -> None:
    """Step each column of Z with its own relaxation. After `marks`, add |z|^2 to `out`."""
    move, mark = np.empty(LANES, Z.dtype), 0
    for step, i in enumerate(picks):
        first, last = starts[i], starts[i + 1]
        _dots(values, columns, first, last, Z, move)
        for lane in range(LANES):
            move[lane] = w[lane] * (b[i] - move[lane])
            if slack is not None:
                move[lane] -= w[lane] * slack[i] * v[i, lane]
                v[i, lane] += move[lane] * slack[i]
        moves = _load(move, 0)
        for entry in range(np.uint64(first), np.uint64(last)):
            j = entry - np.uint64(first) if columns is None else columns[entry]
            new = _plus(_load(Z, j), np.conj(values[entry]), moves)
            if box is not None:
                new = _clipped(new, limit_at(box[0], j), limit_at(box[1], j))
            _store(Z, j, new)
        if mark < len(marks) and marks[mark] == step:
            for unknown in range(len(Z)):
                for lane in range(LANES):
                    out[mark, lane] += (Z[unknown, lane] * np.conj(Z[unknown, lane])).real
            mark += 1


@compiled
def gram(
    values: Array, columns: Array | None, starts: Array, weights: Array, Z: Array, out: Array
) -> None:
    """Add U^H diag(weights) U Z to `out`, in one pass over the rows U."""
    along = np.empty(LANES, Z.dtype)
    for i, weight in enumerate(weights):
        first, last = starts[i], starts[i + 1]
        _dots(values, columns, first, last, Z, along)
        row = _load(along, 0)
        for entry in range(np.uint64(first), np.uint64(last)):
            j = entry - np.uint64(first) if columns is None else columns[entry]
            _store(out, j, _plus(_load(out, j), weight * np.conj(values[entry]), row))
