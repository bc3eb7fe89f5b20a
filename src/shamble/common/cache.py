"""Arrays that are slow to make, kept in the user's cache folder."""

import os
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from numpy.typing import NDArray

from shamble.common.errors import ShambleError
from shamble.common.files import drafted

Arrays = Mapping[str, NDArray[Any]]


def cache_root() -> Path:
    return Path(os.environ.get("SHAMBLE_CACHE") or platformdirs.user_cache_dir("shamble"))


def cached(name: str, make: Callable[[], Arrays]) -> Arrays:
    """The archive's checksums catch any damage, and a damaged file is made again."""
    path = cache_root() / f"{name}.npz"
    faults = (OSError, ValueError, EOFError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile)
    with suppress(*faults), path.open("rb") as file, np.load(file) as archive:
        if archive["name"] == name:
            return {key: archive[key] for key in archive["keys"].tolist()}
    arrays = make()
    with suppress(OSError, ShambleError):  # a cache that cannot be written only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafted(path, is_precious=False) as draft:
            np.savez(draft, name=name, keys=[*arrays], **arrays)  # type: ignore[arg-type]
    return arrays
