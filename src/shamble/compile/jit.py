"""Kernels: functions that Numba compiles once, and that know nothing of any model."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import event, types
from numba.extending import intrinsic

from shamble.common.arrays import Floats
from shamble.common.progress import COMPILING
from shamble.compile.kernel_cache import with_cache
from shamble.compile.link_only import LinkOnlyCompiler, NeverInlinedCompiler

KernelFunction = TypeVar("KernelFunction", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without reference counts, which would cost an atomic
# operation for every array at every call.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
UNWRAPPED = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": LinkOnlyCompiler,
}

unsigned = np.uint64
"""For an index in a tight loop, which Numba then need not test for being negative."""
signed = cast(Callable[[Any], int], np.int64)
"""Numba's `int` leaves an unsigned number as it is, and its sum with a signed one is a float."""


def kernel(function: KernelFunction) -> KernelFunction:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return cast(KernelFunction, with_cache(numba.njit(nogil=True, **OPTIONS)(function)))


def inline(function: KernelFunction) -> KernelFunction:
    """Compile a step of a kernel into its callers."""
    return cast(KernelFunction, numba.njit(forceinline=True, **UNWRAPPED, **OPTIONS)(function))


def view(function: KernelFunction) -> KernelFunction:
    """As `inline`, for one that returns part of an array, which only a caller may make."""
    return cast(KernelFunction, numba.njit(inline="always", **UNWRAPPED, **OPTIONS)(function))


def subroutine(function: KernelFunction) -> KernelFunction:
    """Compile a large or rare step of a kernel once, to be called."""
    return cast(KernelFunction, numba.njit(**UNWRAPPED, **OPTIONS)(function))


def apart(function: KernelFunction) -> KernelFunction:
    """As `subroutine`, but never inlined: a tight loop that needs the registers to itself."""
    options = UNWRAPPED | {"pipeline_class": NeverInlinedCompiler}
    return cast(KernelFunction, numba.njit(**options, **OPTIONS)(function))


def _call(typing: Any, address: Any, memory: Any, lane: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        memory = context.make_array(signature.args[1])(context, builder, values[1]).data
        shape = ir.FunctionType(ir.VoidType(), [memory.type])
        routine = builder.inttoptr(values[0], shape.as_pointer())
        builder.call(routine, [builder.gep(memory, [values[2]])])

    return types.void(types.int64, memory, types.int64), emit


call: Callable[[int, Floats, int], None] = intrinsic(_call)
"""call(address, memory, lane) runs a routine made by `codegen`; one for all lanes takes lane 0.

Going through an address keeps the model out of the kernel, so the kernel can be cached.
"""


def _call_with(typing: Any, address: Any, first: Any, second: Any, table: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        *pointers, table = (
            context.make_array(signature.args[place])(context, builder, values[place]).data
            for place in (1, 2, 3)
        )
        pointers.append(builder.gep(table, [values[4]]))
        shape = ir.FunctionType(ir.VoidType(), [each.type for each in pointers])
        builder.call(builder.inttoptr(values[0], shape.as_pointer()), pointers)

    return types.void(types.int64, first, second, table, types.int64), emit


call_with: Callable[[int, Floats, Floats, Any, int], None] = intrinsic(_call_with)
"""call_with(address, values, adjoints, operands, offset) runs one instruction of a tape."""


BYTES = ir.IntType(8).as_pointer()


def _emit_prefetch(builder: Any, address: Any) -> None:
    word = ir.IntType(32)
    shape = ir.FunctionType(ir.VoidType(), [BYTES, word, word, word])
    fetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=shape)
    builder.call(fetch, [address, word(0), word(3), word(1)])


def _prefetch(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        memory = context.make_array(signature.args[0])(context, builder, values[0]).data
        _emit_prefetch(builder, builder.bitcast(memory, BYTES))

    return types.void(array), emit


prefetch: Callable[[Any], None] = intrinsic(_prefetch)
"""Start bringing an array's first element into the cache."""


def _prefetch_row(typing: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        whole = context.make_array(signature.args[0])(context, builder, values[0])
        index = context.cast(builder, values[1], signature.args[1], types.int64)
        offset = builder.mul(index, builder.extract_value(whole.strides, 0))
        _emit_prefetch(builder, builder.gep(builder.bitcast(whole.data, BYTES), [offset]))

    return types.void(array, row), emit


prefetch_row: Callable[[Any, Any], None] = intrinsic(_prefetch_row)
"""As prefetch(array[row:]), without the cost of a slice. The row need not exist."""


class _CompilerListener(event.Listener):  # type: ignore[misc]
    """Numba raises these events only when its cache misses."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("shamble."):
            COMPILING.begin()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"].py_func.__module__.startswith("shamble."):
            COMPILING.end()


event.register("numba:compile", _CompilerListener())
