"""Guarded access to Numba's private parts, any of which its next release may change."""

import threading
from contextlib import suppress
from functools import cache
from inspect import isfunction, signature
from typing import Any

Mixin: Any = object
"""The base of a class for `override`, whose real base is not known until then."""

try:
    from numba.core.compiler_lock import global_compiler_lock
except ImportError:
    global_compiler_lock = threading.RLock()
COMPILER_LOCK = global_compiler_lock


def known_options(**options: bool) -> dict[str, bool]:
    """Those of these undocumented options that `njit` still takes."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels allocate nothing, so they do without reference counts, which would cost an atomic
# operation for every array at every call.
NO_REFERENCE_COUNTS = known_options(_nrt=False)


def override(instance: Any, mixin: type) -> None:
    """Give it the mixin's methods, if it has them all already, with as many parameters."""
    with suppress(AttributeError, TypeError, ValueError):
        instance.__class__ = _subclass(instance.__class__, mixin)


@cache
def _subclass(base: type, mixin: type) -> type:
    for method in filter(isfunction, vars(mixin).values()):
        original = getattr(base, method.__name__)
        if len(signature(original).parameters) != len(signature(method).parameters):
            return base
    return type(mixin.__name__, (mixin, base), {})
