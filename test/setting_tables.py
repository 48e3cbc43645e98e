"""Checks for tables that show what each setting changes."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import pytest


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
