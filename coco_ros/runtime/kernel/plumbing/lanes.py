"""Linear algebra on short vectors, 32 bytes at a time.

LLVM only vectorises long loops, and BLAS costs more to call than these take. Every length
given here is rounded up to whole lanes, so arrays are padded and their padding is finite.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from coco_ros.runtime.kernel.plumbing.compilation import inlined, signed, unsigned
from coco_ros.runtime.kernel.plumbing.struct import Vector

LANE_BYTES = 32
LANES = 4  # of float64
BLOCK = 2 * LANES
STRIP = 32  # of float32

_INDEX = ir.IntType(32)


def padded(size: int, multiple: int = BLOCK) -> int:
    return max(1, -(-size // multiple)) * multiple


def zeros(*shape: int, dtype: Any = np.float64) -> NDArray[Any]:
    """An array whose last axis is padded to whole blocks, aligned to a cache line."""
    itemsize = np.dtype(dtype).itemsize
    shape = (*shape[:-1], padded(shape[-1], 2 * LANE_BYTES // itemsize))
    size = int(np.prod(shape))
    memory = np.zeros(size + 64 // itemsize, dtype=dtype)
    start = -memory.ctypes.data % 64 // itemsize
    return memory[start : start + size].reshape(shape)


class LaneType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 8 * LANE_BYTES // dtype.bitwidth
        super().__init__(f"lanes of {dtype}")


@register_model(LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LaneType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _lane_pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    lanes = context.get_value_type(LaneType(kind.dtype))
    return builder.bitcast(builder.gep(data, [index]), lanes.as_pointer())


@intrinsic
def _load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_lane_pointer(context, builder, array, *args), align=4)

    return LaneType(array.dtype)(array, types.intp), generate


@intrinsic
def _store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _lane_pointer(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, lanes), generate


@intrinsic
def _spread(typing: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = context.get_value_type(signature.return_type)(None)
        for lane in range(signature.return_type.count):
            lanes = builder.insert_element(lanes, args[0], _INDEX(lane))
        return lanes

    return LaneType(number)(number), generate


@intrinsic
def _multiply_add(typing: Any, left: Any, right: Any, total: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.fmuladd.v{left.count}f{left.dtype.bitwidth}"
        function_type = ir.FunctionType(args[0].type, [args[0].type] * 3)
        function = cgutils.get_or_insert_function(builder.module, function_type, name)
        return builder.call(function, args)

    return left(left, right, total), generate


@intrinsic
def _sum(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.extract_element(args[0], _INDEX(lane)) for lane in range(LANES)]
        return builder.fadd(builder.fadd(parts[0], parts[2]), builder.fadd(parts[1], parts[3]))

    return types.float64(lanes), generate


@intrinsic
def _any_above(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(left.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, right), generate


@inlined
def dot(left: Vector, right: Vector, size: int) -> float:
    total = _spread(0.0)
    at = 0
    while at < size:
        total = _multiply_add(_load(left, at), _load(right, at), total)
        at += LANES
    result: float = _sum(total)
    return result


@inlined
def add_into(out: Vector, base: Vector, factor: float, vector: Vector, size: int) -> None:
    factors = _spread(factor)
    at = 0
    while at < size:
        _store(out, at, _multiply_add(factors, _load(vector, at), _load(base, at)))
        at += LANES


@inlined
def add_scaled(out: Vector, factor: float, vector: Vector, size: int) -> None:
    add_into(out, out, factor, vector, size)


@inlined
def set_scaled(out: Vector, factor: float, vector: Vector, size: int) -> None:
    factors = _spread(factor)
    at = 0
    while at < size:
        _store(out, at, _multiply_add(factors, _load(vector, at), _spread(-0.0)))
        at += LANES


@inlined
def copy(out: Vector, vector: Vector, size: int) -> None:
    set_scaled(out, 1.0, vector, size)


@inlined
def fill(out: Vector, number: float, size: int) -> None:
    at = 0
    while at < size:
        _store(out, at, _spread(number))
        at += LANES


@inlined
def rotate(first: Vector, second: Vector, cosine: float, sine: float, size: int) -> None:
    cosines, nothing = _spread(cosine), _spread(-0.0)
    at = 0
    while at < size:
        a, b = _load(first, at), _load(second, at)
        _store(first, at, _multiply_add(cosines, a, _multiply_add(_spread(sine), b, nothing)))
        _store(second, at, _multiply_add(cosines, b, _multiply_add(_spread(-sine), a, nothing)))
        at += LANES


@inlined
def combine(out: Any, base: Any, weights: Any, rows: Any, count: int, size: int) -> None:
    """out = base + weights[:count] @ rows[:count], in whole blocks."""
    at = 0
    while at + BLOCK < size:
        a, b = _load(base, at), _load(base, at + LANES)
        c, d = _load(base, at + BLOCK), _load(base, at + BLOCK + LANES)
        for i in range(count):
            weight, row = _spread(weights[i]), rows[i]
            a = _multiply_add(weight, _load(row, at), a)
            b = _multiply_add(weight, _load(row, at + LANES), b)
            c = _multiply_add(weight, _load(row, at + BLOCK), c)
            d = _multiply_add(weight, _load(row, at + BLOCK + LANES), d)
        _store(out, at, a)
        _store(out, at + LANES, b)
        _store(out, at + BLOCK, c)
        _store(out, at + BLOCK + LANES, d)
        at += 2 * BLOCK
    if at < size:
        a, b = _load(base, at), _load(base, at + LANES)
        for i in range(count):
            weight, row = _spread(weights[i]), rows[i]
            a = _multiply_add(weight, _load(row, at), a)
            b = _multiply_add(weight, _load(row, at + LANES), b)
        _store(out, at, a)
        _store(out, at + LANES, b)


@inlined
def combine_strip(out: Any, weights: Any, picks: Any, count: int, rows: Any) -> None:
    """out = rows[0] + weights[:count] @ rows[picks[:count]], for rows of STRIP float32."""
    a, b, c, d = _load(rows[0], 0), _load(rows[0], 8), _load(rows[0], 16), _load(rows[0], 24)
    for i in range(count):
        weight, row = _spread(weights[i]), rows[picks[i]]
        a = _multiply_add(weight, _load(row, 0), a)
        b = _multiply_add(weight, _load(row, 8), b)
        c = _multiply_add(weight, _load(row, 16), c)
        d = _multiply_add(weight, _load(row, 24), d)
    _store(out, 0, a)
    _store(out, 8, b)
    _store(out, 16, c)
    _store(out, 24, d)


@inlined
def farthest_outside(
    values: Vector, lower: Vector, upper: Vector, tolerances: Vector, weights: Vector, size: int
) -> tuple[int, float]:
    """The value that is farthest beyond its tolerance when weighted, or -1; and how far."""
    found, farthest, minus = -1, 0.0, _spread(-1.0)
    at = 0
    while at < size:
        lanes, allowed = _load(values, at), _load(tolerances, at)
        above = _any_above(_multiply_add(minus, _load(upper, at), lanes), allowed)
        if above | _any_above(_multiply_add(minus, lanes, _load(lower, at)), allowed):
            for i in range(unsigned(at), unsigned(min(at + LANES, size))):
                violation = max(values[i] - upper[i], lower[i] - values[i])
                if violation > tolerances[i] and violation * weights[i] > farthest:
                    found, farthest = signed(i), violation * weights[i]
        at += LANES
    return found, farthest
