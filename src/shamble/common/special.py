"""scipy.special, imported on first use, as that takes longer than a small model takes to run."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    globals()[name] = function = getattr(import_module("scipy.special"), name)
    return function
