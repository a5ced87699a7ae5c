"""A Numba type that holds one number from each of WIDTH trajectories and computes like a scalar.

LLVM's loop vectoriser stops at 256 bits, and gives up on rows of one array that might overlap.
An explicit vector fills the widest registers there are, and rounds alike in every lane, so that a
trajectory does not depend on its place in a chunk.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from qnoise.arrays import Reals
from qnoise.lanes import WIDTH
from qnoise.lanes.cache import KernelCache
from qnoise.stages import stage

CACHE_LINE = 8  # in doubles

Lanes: TypeAlias = Any
"""In annotations: WIDTH doubles or unsigned 64-bit integers. Such values exist only inside kernels."""


# Kernels allocate nothing. Without Numba's runtime, a slice costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and keep the code on disk if a folder is writable."""
    compiled: Any = numba.njit(function, nogil=True, **_OPTIONS)
    compiled.compile = stage("Compiling kernels, which are then kept")(compiled.compile)
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A part of a kernel. It is inlined, which keeps its lanes in registers."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(function, forceinline=True, **options)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """A function written in LLVM. Callers leave out its first argument, the typing context."""
    return numba.extending.intrinsic(definition)


def empty_lanes(rows: int, count: int) -> Reals:
    """An array for `count` trajectories, padded to whole vectors that start on cache lines."""
    columns = -(-count // WIDTH) * WIDTH
    memory = np.empty(rows * columns + CACHE_LINE)
    start = -memory.ctypes.data // memory.itemsize % CACHE_LINE
    return memory[start : start + rows * columns].reshape(rows, columns)


class Vector(types.Type):
    def __init__(self, element: types.Number) -> None:
        self.element = element
        super().__init__(f"{WIDTH} x {element}")


@register_model(Vector)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, WIDTH))


REALS, WORDS = Vector(types.float64), Vector(types.uint64)
_REALS, _WORDS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


def _spread(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    """A vector as it is, or a scalar copied to every lane."""
    if source == vector:
        return value
    blank = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(
        blank, context.cast(builder, value, source, vector.element), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(name: str, on_reals: str | None, on_words: str | None) -> None:
    """Give an operator and its in-place form their LLVM instructions. One operand may be a scalar."""

    def result(left: Any, right: Any) -> Vector | None:
        for vector, scalar, instruction in (
            (REALS, types.Number, on_reals),
            (WORDS, types.Integer, on_words),
        ):
            fits = all(operand == vector or isinstance(operand, scalar) for operand in (left, right))
            if instruction and fits and vector in (left, right):
                return vector
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = signature.return_type
        operands = [
            _spread(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True)
        ]
        if vector == REALS:
            return getattr(builder, str(on_reals))(*operands, flags=["contract"])
        return getattr(builder, str(on_words))(*operands)

    for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        type_callable(function)(lambda context: result)
        for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(function, *operands)(lower)


_define("add", "fadd", "add")
_define("sub", "fsub", "sub")
_define("mul", "fmul", "mul")
_define("truediv", "fdiv", None)
_define("and", None, "and_")
_define("or", None, "or_")
_define("xor", None, "xor")
_define("lshift", None, "shl")
_define("rshift", None, "lshr")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, values[1:3])
    return builder.bitcast(pointer, _REALS.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.float64, 2, "C")


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + WIDTH], without a bounds check."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (REALS(array, types.intp, types.intp), lower) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """array[row, column : column + WIDTH] = lanes, without a bounds check."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=8)

    return (types.none(array, types.intp, types.intp, REALS), lower) if _holds_lanes(array) else None


@intrinsic
def spread(typing: Any, scalar: Any) -> Any:
    """The same number in every lane."""
    vector = WORDS if isinstance(scalar, types.Integer) else REALS
    return vector(scalar), lambda context, builder, _, values: _spread(
        context, builder, values[0], scalar, vector
    )


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, …, WIDTH − 1."""
    return WORDS(), lambda *_: _WORDS(list(range(WIDTH)))


@intrinsic
def bits_of(typing: Any, reals: Any) -> Any:
    return WORDS(REALS), lambda context, builder, _, values: builder.bitcast(values[0], _WORDS)


@intrinsic
def from_bits(typing: Any, words: Any) -> Any:
    return REALS(WORDS), lambda context, builder, _, values: builder.bitcast(values[0], _REALS)


@intrinsic
def to_real(typing: Any, words: Any) -> Any:
    return REALS(WORDS), lambda context, builder, _, values: builder.uitofp(values[0], _REALS)


@intrinsic
def sqrt(typing: Any, reals: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_REALS, [_REALS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), values
        )

    return REALS(REALS), lower


@intrinsic
def high_product(typing: Any, first: Any, second: Any) -> Any:
    """The upper 64 bits of the product of two single words."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), lower
