"""What all kinds of plan files have in common: once the scale is known, they give a sheet."""

import importlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from slam_nodes.arrays import Floats, Ints
from slam_nodes.errors import InputError
from slam_nodes.io.files import require_file
from slam_nodes.io.plans.layers import Layer
from slam_nodes.maps.plan_settings import PlanFileConfig

INCH = 0.0254  # m


@dataclass(frozen=True)
class Sheet:
    """A plan as pixels."""

    picture: Ints  # (rows, columns, 3) uint8 BGR; row 0 is the bottom
    pixel: float  # m
    origin: tuple[float, float] = (0.0, 0.0)  # m, the lower left corner
    has_only_walls: bool = False  # the file's layers have told them from the rest


class PlanSource(ABC):
    """An opened file. Its unit is a pixel, a PDF's point or a drawing's unit."""

    unit_name = "pixel"
    size: tuple[float, float]  # units, width and height
    stated_unit: float | None = None  # m of building for a unit, if the file says
    paper_unit: float | None = None  # m of paper for a unit, if the file says

    def __init__(self, path: Path, config: PlanFileConfig) -> None:
        require_file(path)
        self.path = path
        self.config = config
        self.layers: list[Layer] = []
        self.warnings: list[str] = []

    @abstractmethod
    def sheet(self, unit: float) -> Sheet:
        """What may be walls, when a unit is `unit` metres."""

    def left_out(self, unit: float) -> Floats | None:
        """Segments (N, 2, 2) [m] that the file has and the sheet has not, to show the user."""
        return None

    def _page_index(self, count: int) -> int:
        page = self.config.plan_page
        if page > count:
            raise InputError(f"{self.path} has no page {page}; give plan_page from 1 to {count}.")
        if count > 1 and not page:
            self.warnings.append(
                f"{self.path} has {count} pages, and the first was read; choose with plan_page."
            )
        return max(page - 1, 0)

    def _require_at_most(self, max_bytes: int) -> None:
        if self.path.stat().st_size > max_bytes:
            raise InputError(f"{self.path} has over {max_bytes:,} bytes; export the walls alone.")

    def _library(self, name: str) -> Any:
        """For those that rosdep cannot install."""
        try:
            return importlib.import_module(name)
        except ImportError:
            raise InputError(f"Reading {self.path} needs {name}; run pip install {name}.") from None


def drawing_pixel(longer_side: float) -> float:
    """The pixel [m] with which vectors are drawn on a sheet of this size [m]."""
    finest_pixel = 0.01  # m
    max_pixels = 5000  # along a side
    return max(finest_pixel, longer_side / max_pixels)
