"""Arrays that are slow to make, kept in the user's cache folder."""

import os
import re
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

MOST_BYTES = 5 * 10**9
OUR_NAMES = re.compile(r"(people-\d+|places)-[0-9a-f]{8}")


def cache_root() -> Path:
    return Path(os.environ.get("SHAMBLE_CACHE") or platformdirs.user_cache_dir("shamble"))


def cached(name: str, make: Callable[[], Arrays], fewest_bytes: int = 0) -> Arrays:
    """The archive's checksums catch any damage, and a damaged file is made again."""
    path = cache_root() / f"{name}.npz"
    faults = (OSError, ValueError, EOFError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile)
    with suppress(*faults), path.open("rb") as file, np.load(file) as archive:
        if archive["name"] == name:
            with suppress(OSError):
                os.utime(path)
            return {key: archive[key] for key in archive["keys"].tolist()}
    arrays = make()
    if not fewest_bytes <= (size := sum(array.nbytes for array in arrays.values())) <= MOST_BYTES:
        return arrays
    with suppress(OSError, ShambleError):  # a cache that cannot be written only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
        _make_room(size)
        with drafted(path, is_precious=False) as draft:
            np.savez(draft, name=name, keys=[*arrays], **arrays)  # type: ignore[arg-type]
    return arrays


def _make_room(needed: int) -> None:
    """Delete what was used longest ago. The folder may be one with a user's files in it too."""
    ours = [file for file in cache_root().glob("*.npz") if OUR_NAMES.match(file.name)]
    for path in sorted(ours, key=lambda file: -file.stat().st_mtime):
        if (needed := needed + path.stat().st_size) > MOST_BYTES:
            path.unlink()
