"""Settings: each is one field of a frozen dataclass, from which every way to set it derives."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any, TypeVar

from slam_nodes.errors import InputError

Values = Mapping[str, Any]
_Config = TypeVar("_Config", bound="Config")

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def setting(
    default: Any,
    help_line: str,
    unit: str = "",
    within: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
) -> Any:
    """A field of a Config. Its type is that of the default: bool, int, float, str or tuple."""
    metadata = {"help": help_line, "unit": unit, "within": within, "choices": choices}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Config:
    """Base of all groups of settings. Values are converted and checked on construction."""

    def __post_init__(self) -> None:
        for item in fields(self):
            object.__setattr__(self, item.name, _checked(item, getattr(self, item.name)))

    @classmethod
    def pick(cls: type[_Config], values: Values) -> _Config:
        """Build from those of the values that belong to this group."""
        return cls(**{item.name: values[item.name] for item in fields(cls) if item.name in values})


def refuse_unknown(keys: Iterable[str], configs: Iterable[type[Config]]) -> None:
    known = [item.name for config in configs for item in fields(config)]
    for key in keys:
        if key not in known:
            nearest = difflib.get_close_matches(key, known, n=1, cutoff=0.0)[0]
            raise InputError(
                f"Unknown setting {key!r}; the nearest is {nearest!r}, "
                "and docs/settings.md lists them all."
            )


def _number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(number := float(value)):
        raise ValueError
    return number


def _converted(value: Any, kind: type) -> Any:
    if kind is bool:
        return _TRUTH[str(value).strip().lower()]
    if kind is str:
        if not isinstance(value, str):
            raise ValueError
        return value.strip()
    if kind is tuple:
        words = value.strip("[]() ").replace(",", " ").split() if isinstance(value, str) else value
        return tuple(_number(word) for word in words)
    if (number := _number(value)) != kind(number):
        raise ValueError
    return kind(number)


def _checked(item: "Field[Any]", value: Any) -> Any:
    kind = type(item.default)
    try:
        converted = _converted(value, kind)
    except (KeyError, TypeError, ValueError, OverflowError):
        wanted = {
            bool: "true or false",
            int: "a whole number",
            float: "a number, such as 0.5",
            str: "text",
            tuple: "a list of numbers",
        }[kind]
        raise InputError(f"Setting {item.name} is {value!r}; give {wanted}.") from None
    if (within := item.metadata["within"]) and not within[0] <= converted <= within[1]:
        limits = f"{within[0]:g} to {within[1]:g} {item.metadata['unit']}".strip()
        raise InputError(f"Setting {item.name} is {value}; give a value from {limits}.")
    if (choices := item.metadata["choices"]) and converted not in choices:
        raise InputError(f"Setting {item.name} is {value!r}; give one of {', '.join(choices)}.")
    return converted
