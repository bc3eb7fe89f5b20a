"""Kernels: functions that Numba compiles once, and that know nothing of any model."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.progress import COMPILING
from shamble.compile.kernel_cache import with_cache
from shamble.compile.numba_internals import NO_REFERENCE_COUNTS, known_options

KernelFunction = TypeVar("KernelFunction", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, **NO_REFERENCE_COUNTS}
STEP_OPTIONS = OPTIONS | known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)
APART_OPTIONS = dict(STEP_OPTIONS)
with suppress(ImportError):
    from shamble.compile.link_only import LinkOnlyCompiler, NeverInlinedCompiler

    STEP_OPTIONS["pipeline_class"] = LinkOnlyCompiler
    APART_OPTIONS["pipeline_class"] = NeverInlinedCompiler

unsigned = np.uint64
"""For an index in a tight loop, which Numba then need not test for being negative."""
signed = cast(Callable[[Any], int], np.int64)
"""Numba's `int` leaves an unsigned number as it is, and its sum with a signed one is a float."""


def kernel(function: KernelFunction) -> KernelFunction:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    if getattr(numba.config, "DISABLE_JIT", False):
        return cast(KernelFunction, _refuse_without_jit)
    return cast(KernelFunction, with_cache(partial(numba.njit, function, nogil=True, **OPTIONS)))


def _refuse_without_jit(*arguments: Any, **keywords: Any) -> NoReturn:
    raise ShambleError(
        "NUMBA_DISABLE_JIT is set, but shamble's solvers run only when compiled. "
        "Unset it, and try again."
    )


def inline(function: KernelFunction) -> KernelFunction:
    """Compile a step of a kernel into its callers."""
    return cast(KernelFunction, numba.njit(forceinline=True, **STEP_OPTIONS)(function))


def view(function: KernelFunction) -> KernelFunction:
    """As `inline`, for one that returns part of an array, which only a caller may make."""
    return cast(KernelFunction, numba.njit(inline="always", **STEP_OPTIONS)(function))


def subroutine(function: KernelFunction) -> KernelFunction:
    """Compile a large or rare step of a kernel once, to be called."""
    return cast(KernelFunction, numba.njit(**STEP_OPTIONS)(function))


def apart(function: KernelFunction) -> KernelFunction:
    """As `subroutine`, but never inlined: a tight loop that needs the registers to itself."""
    return cast(KernelFunction, numba.njit(**APART_OPTIONS)(function))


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
        shape = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], shape.as_pointer()), pointers)

    return types.void(types.int64, first, second, table, types.int64), emit


call_with: Callable[[int, Floats, Floats, Any, int], None] = intrinsic(_call_with)
"""call_with(address, values, adjoints, operands, offset) runs one instruction of a tape."""


BYTES = ir.IntType(8).as_pointer()


def _emit_prefetch(builder: Any, address: Any) -> None:
    word = ir.IntType(32)
    shape = ir.FunctionType(ir.VoidType(), [BYTES, word, word, word])
    fetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=shape)
    for_reading, highest_locality, data_cache = word(0), word(3), word(1)
    builder.call(fetch, [address, for_reading, highest_locality, data_cache])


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


def _report(compilation: Any, step: Callable[[], None]) -> None:
    with suppress(AttributeError, KeyError, TypeError):
        if compilation.data["dispatcher"].py_func.__module__.startswith("shamble."):
            step()


# Without these events, which Numba raises only when its cache misses, compiling is just silent.
with suppress(ImportError, AttributeError, TypeError, ValueError):
    from numba.core import event

    class _CompilerListener(event.Listener):  # type: ignore[misc]
        def on_start(self, compilation: Any) -> None:
            _report(compilation, COMPILING.begin)

        def on_end(self, compilation: Any) -> None:
            _report(compilation, COMPILING.end)

    event.register("numba:compile", _CompilerListener())
