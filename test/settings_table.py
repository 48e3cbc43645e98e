"""For the tests that each setting changes a result."""

import importlib
import inspect
import pkgutil
from dataclasses import fields

from slam_nodes.settings import Config


def settings_in(*packages):
    """(class, field name) of every setting of the Config classes that these packages define."""
    found = set()
    for package in packages:
        for info in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for _, kind in inspect.getmembers(importlib.import_module(info.name), inspect.isclass):
                if issubclass(kind, Config) and kind.__module__ == info.name:
                    found |= {(kind, item.name) for item in fields(kind)}
    return found
