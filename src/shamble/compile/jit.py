"""Compiling the solvers with Numba, once, into a cache outside the installed package."""

import hashlib
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from llvmlite import ir
from numba.core import caching, event, types
from numba.extending import intrinsic

from shamble.common.arrays import Floats
from shamble.common.words import note

KernelFunction = TypeVar("KernelFunction", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without reference counts, which would cost an atomic
# operation for every array at every call.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@cache
def cache_folder() -> Path:
    """A folder named after all the engines' source.

    Numba notices a change only in a kernel's own file, not in the files that it inlines.
    """
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for source in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("shamble")
    return Path(root) / f"solvers-{digest.hexdigest()[:12]}"


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Numba trusts its cache. Here anything damaged, or mixed up by two processes, is a miss."""

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):
            super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[1] if found and found[0] == key else None

    def _dump(self, item: Any) -> bytes:
        content = super()._dump(item)
        return content + hashlib.sha256(content).digest()

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        return (
            super()._load_data(name)
            if hashlib.sha256(content[:-32]).digest() == content[-32:]
            else None
        )

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}


def kernel(function: KernelFunction) -> KernelFunction:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder())
    try:
        compiled = numba.njit(cache=True, nogil=True, **OPTIONS)(function)
        with suppress(AttributeError, TypeError):  # this reaches into Numba, which may change
            compiled._cache._cache_file.__class__ = _CheckedFiles
        return cast(KernelFunction, compiled)
    except RuntimeError:  # nowhere is writable
        return cast(KernelFunction, numba.njit(nogil=True, **OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual_folder


def inline(function: KernelFunction) -> KernelFunction:
    """Compile a step of a kernel into its callers."""
    return cast(KernelFunction, numba.njit(forceinline=True, **UNWRAPPED, **OPTIONS)(function))


def subroutine(function: KernelFunction) -> KernelFunction:
    """Compile a large or rare step of a kernel once, to be called."""
    return cast(KernelFunction, numba.njit(**UNWRAPPED, **OPTIONS)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once that a wait is coming. Numba raises this event only when its cache misses."""

    announced = False
    last_ended = 0.0

    def on_start(self, started: Any) -> None:
        module = sys.modules[started.data["dispatcher"].py_func.__module__]
        if not self.announced and module.__name__.startswith("shamble."):
            self.announced = True
            note("Compiling the solvers. This takes a few seconds, and only happens once.")

    def on_end(self, ended: Any) -> None:
        self.last_ended = time.monotonic()


COMPILER = _Announcer()
event.register("numba:compile", COMPILER)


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


def _prefetch(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        memory = context.make_array(signature.args[0])(context, builder, values[0]).data
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        fetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=shape)
        builder.call(fetch, [builder.bitcast(memory, byte), word(0), word(3), word(1)])

    return types.void(array), emit


prefetch: Callable[[Any], None] = intrinsic(_prefetch)
"""Start bringing an array's first element into the cache."""
