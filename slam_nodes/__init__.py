"""Polaris SLAM: mapping and localisation by a building's structure.

The public interface is what `__all__` names. Every submodule is private, and may change.
"""

import importlib
from typing import Any

__version__ = "0.1.0"
__all__ = ["InputError", "Map", "__version__", "map_recording"]


def __getattr__(name: str) -> Any:
    """Imports late, since the command line starts from this package too."""
    if name in __all__:
        return getattr(importlib.import_module("slam_nodes.api"), name)
    raise AttributeError(f"module 'slam_nodes' has no attribute {name!r}")
