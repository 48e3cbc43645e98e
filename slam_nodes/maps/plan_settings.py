"""Which floor plan to read, and how."""

import math
import re
from dataclasses import dataclass

from slam_nodes.errors import InputError
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class PlanFileConfig(Config):
    plan: str = setting("", "The floor plan: a picture, PDF, SVG, DXF, or a Nav2 map's YAML file.")
    plan_resolution: float = setting(
        0.0, "Side of a plan's pixel, PDF point or DXF unit; 0 if unknown.", "m", (0, 100)
    )
    plan_scale: str = setting(
        "", "In place of plan_resolution: a printed scale as 1:100, or x1,y1,x2,y2,metres."
    )
    plan_page: int = setting(
        0, "The page of a PDF or TIFF plan; 0 for its first.", "", (0, 100_000)
    )
    plan_layers: str = setting("", "The layers that hold the walls, with commas; found if empty.")
    plan_exclude_layers: str = setting("", "Layers of the plan to leave out, with commas.")

    def __post_init__(self) -> None:
        if isinstance(self.plan_scale, int):  # YAML reads 1:50 as a number in base 60
            raise InputError('Setting plan_scale is a number; write it in quotes, as "1:50".')
        for name in ("plan_scale", "plan_layers", "plan_exclude_layers"):
            value = getattr(self, name)
            if isinstance(value, list | tuple):
                object.__setattr__(self, name, ",".join(map(str, value)))
            elif isinstance(value, int):  # the usual layer is called 0
                object.__setattr__(self, name, str(value))
        super().__post_init__()
        if self.plan_scale and self.plan_resolution:
            raise InputError("Both plan_scale and plan_resolution are given; give one of them.")
        if self.plan_scale and not (self.printed_scale or self.measured_resolution):
            raise InputError(
                f"Setting plan_scale is {self.plan_scale!r}; give a ratio such as 1:100, or two "
                "different points and their distance as x1,y1,x2,y2,metres."
            )

    @property
    def printed_scale(self) -> float | None:
        """Metres of building for a metre of paper, if `plan_scale` is a ratio."""
        ratio = re.fullmatch(r"1\s*[:/]\s*(\d{1,6}(?:\.\d{1,2})?)", self.plan_scale)
        return float(ratio[1]) if ratio else None

    @property
    def measured_resolution(self) -> float | None:
        """Metres for a unit of the file, if `plan_scale` is two points and their distance."""
        words = re.sub(r"[,;()\[\]]", " ", self.plan_scale.removesuffix("m")).split()
        try:
            x1, y1, x2, y2, metres = map(float, words)
            resolution = metres / math.hypot(x2 - x1, y2 - y1)
        except (ValueError, ZeroDivisionError):
            return None
        return resolution if 0 < resolution < math.inf else None
