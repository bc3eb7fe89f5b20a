"""Numba's cache of kernels, kept outside the installed package, checked, and quick to load."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

from shamble.compile.numba_internals import NO_REFERENCE_COUNTS, Mixin, override

PACKAGE = Path(__file__).parent.parent
KERNEL_SOURCES = (
    "compile/*.py",
    "engines/**/*.py",
    "inference/filtering/*.py",
    "inference/hmc/*.py",
    "present/plots/individual/map_image.py",
)
CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def cache_folder() -> Path:
    """A folder named after all the source that a kernel can inline.

    Numba notices a change only in a kernel's own file.
    """
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for pattern in KERNEL_SOURCES:
        for source in sorted(PACKAGE.glob(pattern)):
            digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("shamble")
    return Path(root) / f"solvers-{digest.hexdigest()[:12]}"


def with_cache(make_dispatcher: Callable[..., Any]) -> Any:
    """A kernel that is cached in `cache_folder`, or else not at all.

    If Numba cannot write there it picks another folder, whose kernels may be stale.
    """
    usual_folder = getattr(numba.config, "CACHE_DIR", "")
    numba.config.CACHE_DIR = str(cache_folder())
    try:
        dispatcher = make_dispatcher(cache=True)
        is_in_our_folder = Path(dispatcher.stats.cache_path).is_relative_to(cache_folder())
    except (RuntimeError, AttributeError, TypeError):  # nowhere is writable, or Numba has changed
        is_in_our_folder = False
    finally:
        numba.config.CACHE_DIR = usual_folder
    if not is_in_our_folder:
        return make_dispatcher()
    with suppress(AttributeError):
        override(dispatcher._cache, _QuickCache)
        override(dispatcher._cache._cache_file, _CheckedFiles)
    return dispatcher


class _QuickCache(Mixin):  # type: ignore[misc]
    """A kernel that cannot be loaded or saved only costs the time to compile it."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first load its whole compiler and runtime, which only reference counts need.
        if NO_REFERENCE_COUNTS:
            with suppress(Exception):
                return self._load_overload(signature, context)
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


class _CheckedFiles(Mixin):  # type: ignore[misc]
    """Numba trusts its cache. Here anything damaged, or mixed up by two processes, is a miss."""

    def save(self, key: Any, data: Any) -> None:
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
