"""Ranges that are not in metres: noticing them, and converting them."""

from dataclasses import replace

import numpy as np

from slam_nodes.sensors.readings import Cloud, Scan


def in_metres(reading: Scan | Cloud, scale: float) -> Scan | Cloud:
    """A driver may have the limits in either unit; ones that cannot be in metres are converted."""
    if isinstance(reading, Cloud):
        return replace(reading, points=reading.points * scale)
    limit_scale = scale if reading.range_max > 150 or scale > 0.1 else 1.0
    echoes = reading.later_echoes
    return replace(
        reading,
        ranges=reading.ranges * scale,
        range_min=reading.range_min * limit_scale,
        range_max=reading.range_max * limit_scale,
        later_echoes=None if echoes is None else echoes * scale,
    )


class UnitCheck:
    """Looks at the first readings that have returns."""

    def __init__(self, usable_range: float) -> None:
        """`usable_range` [m] is that of the settings: a user who has raised it expects that far."""
        self._far = max(
            80.0, usable_range
        )  # most returns beyond this are not metres, even outdoors
        self._medians: list[float] = []
        self.typical_range = 0.0  # as the driver gives it
        self.scale = 1.0  # that would turn the ranges into metres

    @property
    def is_done(self) -> bool:
        return len(self._medians) >= 5

    def process(self, reading: Scan | Cloud) -> None:
        if isinstance(reading, Cloud):
            ranges = np.linalg.norm(reading.points, axis=1)
        else:
            ranges = reading.ranges[np.isfinite(reading.ranges)]
        # Many drivers report "no return" as one large value.
        ranges = ranges[(ranges > 0) & (ranges < ranges.max(initial=0.0))]
        if len(ranges) < 10:
            return
        self._medians.append(float(np.median(ranges)))
        self.typical_range = float(np.median(self._medians))
        if self.is_done and self.typical_range > self._far:
            limit = reading.range_max if isinstance(reading, Scan) else 0.0
            # Walls are seldom 8 m away on all sides, and no planar lidar claims over 100 m.
            is_millimetres = self.typical_range > 800 or 10_000 < limit < np.inf
            self.scale = 0.001 if is_millimetres else 0.01
