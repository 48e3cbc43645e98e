"""Settings: each is one field of a frozen dataclass, from which every way to set it derives."""

import difflib
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

from slam_nodes.errors import InputError

Values = Mapping[str, Any]
_Config = TypeVar("_Config", bound="Config")

_TRUTH = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}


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


class Hint(str):
    """The name of a frame or topic that is used if the robot has it, and else is searched for."""


class TypedList(list[Any]):
    """A list of whole numbers with its `text`, in which decimal commas can still be told."""

    def __init__(self, items: Iterable[Any] = (), text: str = "") -> None:
        super().__init__(items)
        self.text = text


def setting_names(configs: Iterable[type[Config]]) -> list[str]:
    return [item.name for config in configs for item in fields(config)]


def unknown_settings(keys: Iterable[str], configs: Iterable[type[Config]]) -> list[str]:
    """A line for each of the first few that none of the configs has."""
    known = setting_names(configs)
    unknown = [key for key in keys if key not in known]
    most = 100
    return [
        f"Unknown setting {key[:100]!r}; the nearest is "
        f"{difflib.get_close_matches(key[:100], known, n=1, cutoff=0.0)[0]!r}, "
        "and docs/settings.md lists them all."
        for key in unknown[:most]
    ]


def refuse_unknown(keys: Iterable[str], configs: Iterable[type[Config]]) -> None:
    if lines := unknown_settings(keys, configs):
        raise InputError(lines[0])


def user_path(text: str | os.PathLike[str]) -> Path:
    """With ~ and ~USER as a shell takes them, which it does not after `--out=` or in quotes."""
    if "\0" in os.fspath(text):
        raise InputError(f"{os.fspath(text)!r:.100} is no file name; correct it.")
    path = Path(text)
    try:
        return path.expanduser()
    except RuntimeError:
        if os.path.lexists(path.parts[0]):
            return path.absolute()
        raise InputError(f"{path} begins with an unknown user; give the whole path.") from None


def _number(value: Any) -> float:
    if isinstance(value, str):
        value = value.replace("−", "-")  # the minus sign of a typeset page
    if isinstance(value, bool) or not math.isfinite(number := float(value)):
        raise ValueError
    return number


def _numbers(text: str, name: str) -> tuple[float, ...]:
    """Of a typed list. Where spaces or semicolons part three numbers, a comma within is decimal."""
    text = text.strip("[]() \t\n")
    words = re.split(r"\s*;\s*|,?\s+", text)
    has_decimal_commas = (
        len(words) >= 3
        and all(re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", word) for word in words)
        and any("," in word for word in words)
    )
    if not has_decimal_commas:
        return tuple(map(_number, re.sub("[,;]", " ", text).split()))
    with_points = [word.replace(",", ".") for word in words]
    if re.search(r",\s", text):
        raise InputError(
            f"Setting {name} is {text!r:.60}, where a comma may part numbers or be decimal; "
            f"write {','.join(with_points):.60}, or leave out the spaces."
        )
    return tuple(map(_number, with_points))


def _text(value: Any) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise ValueError
    if isinstance(value, Hint):
        return value
    text = value.strip()
    return str(user_path(text)) if re.match(r"~[^/]", text) else text


def _converted(value: Any, kind: type, name: str) -> Any:
    if kind is bool:
        return _TRUTH[str(value).strip().lower()]
    if kind is str:
        return _text(value)
    if kind is tuple:
        value = value.text if isinstance(value, TypedList) else value
        return _numbers(value, name) if isinstance(value, str) else tuple(map(_number, value))
    if (number := _number(value)) != kind(number):
        raise ValueError
    return kind(number)


def _check_pose(name: str, numbers: tuple[float, ...]) -> None:
    """0,1,0,2,1,57 is x, y and yaw with decimal commas: nobody gives 57 radians."""
    is_whole = all(number.is_integer() for number in numbers)
    if len(numbers) == 6 and is_whole and max(map(abs, numbers[3:])) > 2 * math.pi:
        raise InputError(
            f"Setting {name} has an angle of {max(numbers[3:], key=abs):g} rad; "
            "give radians, with decimal points and not commas."
        )


def _checked(item: "Field[Any]", value: Any) -> Any:
    kind = type(item.default)
    try:
        converted = _converted(value, kind, item.name)
    except (KeyError, TypeError, ValueError, OverflowError):
        wanted = {
            bool: "true or false",
            int: "a whole number",
            float: "a number with a decimal point, such as 0.5",
            str: "text",
            tuple: "a list of numbers",
        }[kind]
        raise InputError(f"Setting {item.name} is {value!r:.80}; give {wanted}.") from None
    if kind is tuple and item.metadata["unit"] == "m, rad":
        _check_pose(item.name, converted)
    if (within := item.metadata["within"]) and not within[0] <= converted <= within[1]:
        limits = f"{within[0]:g} to {within[1]:g} {item.metadata['unit']}".strip()
        raise InputError(f"Setting {item.name} is {value}; give a value from {limits}.")
    if (choices := item.metadata["choices"]) and converted not in choices:
        raise InputError(f"Setting {item.name} is {value!r:.80}; give one of {', '.join(choices)}.")
    return converted
