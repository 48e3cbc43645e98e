"""Decodes sensor_msgs/PointCloud2, whatever its layout."""

from typing import Any

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.sensors.readings import MAX_CLOUD_POINTS, MAX_COORDINATE, MAX_SWEEP_TIME


def decode(message: Any, stamp: float) -> tuple[Floats, Floats | None]:
    """The finite points (N, 3), and their times (N,) in seconds after the stamp if usable."""
    fields = {field.name.lower(): field for field in message.fields}
    if not {"x", "y", "z"} <= set(fields):
        raise InputError(
            f"A cloud has no x, y and z fields (it has: {', '.join(fields)[:100] or 'none'}); "
            "give a topic of lidar points."
        )
    if message.height * message.width > MAX_CLOUD_POINTS:
        raise InputError(f"A cloud has over {MAX_CLOUD_POINTS:,} points; thin it in the driver.")
    # What drivers call a point's time.
    time_fields = ("t", "time", "timestamp", "time_stamp", "stamp", "stamps", "offset_time")
    with np.errstate(invalid="ignore", over="ignore"):
        x, y, z = (_column(message, fields[axis]) for axis in "xyz")
        valid = (abs(x) + abs(y) + abs(z) < MAX_COORDINATE) & ((x != 0) | (y != 0) | (z != 0))
        points = np.column_stack([x[valid], y[valid], z[valid]])
        timing = next((fields[name] for name in time_fields if name in fields), None)
        return points, _delays(_column(message, timing)[valid], stamp) if timing else None


# numpy's type for each of PointField's codes.
_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), start=1))


def _column(message: Any, field: Any) -> Floats:
    if not message.height * message.width:
        return np.empty(0)
    try:
        kind = np.dtype((">" if message.is_bigendian else "<") + _TYPES[field.datatype])
        if field.offset + kind.itemsize > message.point_step:
            raise ValueError
        # Some drivers leave row_step at 0.
        steps = max(message.row_step, message.width * message.point_step), message.point_step
        shape = message.height, message.width
        return np.ndarray(shape, kind, message.data, field.offset, steps).astype(float).ravel()
    except (KeyError, ValueError, TypeError):
        raise InputError(
            "A cloud's data does not match the layout it declares; check the driver."
        ) from None


def _delays(times: Floats, stamp: float) -> Floats | None:
    """Drivers use seconds or their thousandths, counted from the stamp or from an epoch."""
    if not len(times) or not np.isfinite(times).all():
        return None
    spread = np.ptp(times)
    unit = next((u for u in (1, 1e-3, 1e-6, 1e-9) if spread * u <= MAX_SWEEP_TIME), None)
    shortest_sweep = 0.01  # s; a shorter span means that the unit was guessed wrongly
    if unit is None or spread * unit < (1e-6 if unit == 1 else shortest_sweep):
        return None
    times = times * unit
    for zero in (0.0, stamp):
        if abs(times[0] - zero) <= MAX_SWEEP_TIME:
            return times - zero
    return times - times.min()  # on the sensor's own clock
