"""Numba's cache of kernels, kept outside the installed package, checked, and quick to load."""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching

PACKAGE = Path(__file__).parent.parent
CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def cache_folder() -> Path:
    """A folder named after all the source that a kernel can inline.

    Numba notices a change only in a kernel's own file.
    """
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for source in sorted([*PACKAGE.glob("compile/*.py"), *PACKAGE.glob("engines/**/*.py")]):
        digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("shamble")
    return Path(root) / f"solvers-{digest.hexdigest()[:12]}"


def with_cache(dispatcher: Any) -> Any:
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder())
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # nowhere is writable
        return dispatcher
    finally:
        numba.config.CACHE_DIR = usual_folder
    with suppress(AttributeError, TypeError):  # this reaches into Numba, which may change
        dispatcher._cache._cache_file.__class__ = _CheckedFiles
        if hasattr(dispatcher._cache, "_load_overload"):
            dispatcher._cache.__class__ = _QuickCache
    return dispatcher


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load its whole compiler and runtime, which no kernel needs."""
        try:
            return self._load_overload(signature, context)
        except OSError:
            return None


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
        is_whole = hashlib.sha256(content[:-CHECKSUM_BYTES]).digest() == content[-CHECKSUM_BYTES:]
        return super()._load_data(name) if is_whole else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}
