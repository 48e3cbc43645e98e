"""Checks for tables that show what each setting changes."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import pytest

from slam_nodes.settings import Config


class Effect(NamedTuple):
    """What `measure(**settings)` gives by default, and with one setting at `value`."""

    measure: Callable[..., Any]
    value: Any
    by_default: Any
    changed: Any


def check_effect(name, effect, tolerance=1e-6):
    by_default = pytest.approx(effect.by_default, abs=tolerance)
    assert effect.changed != by_default
    assert effect.measure() == by_default
    assert effect.measure(**{name: effect.value}) == pytest.approx(effect.changed, abs=tolerance)


def setting_names(*configs):
    return {item.name for config in configs for item in fields(config)}


def settings_in(*packages):
    """(class, field name) of every setting of the Config classes that these packages define."""
    found = set()
    for package in packages:
        for info in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for _, kind in inspect.getmembers(importlib.import_module(info.name), inspect.isclass):
                if issubclass(kind, Config) and kind.__module__ == info.name:
                    found |= {(kind, item.name) for item in fields(kind)}
    return found
