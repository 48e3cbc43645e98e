"""Any recording as one stream of readings."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from slam_nodes.io.bag import Bag, is_bag
from slam_nodes.io.carmen import CarmenLog
from slam_nodes.sensors.readings import Reading
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class RecordingConfig(Config):
    scan_topic: str = setting("", "The LaserScan topic; if empty, the only one, else `scan`.")
    odom_topic: str = setting("", "The Odometry topic, used where TF has none; found likewise.")
    repair_odometry: bool = setting(
        True, "In CARMEN logs, reverse forward steps made at a negative logged velocity."
    )


class Recording(Protocol):
    """The attributes fill as the recording is read."""

    path: Path
    topics: dict[str, str]
    dropped: Counter[str]
    scan_count: int | None  # None where only reading all of it would tell

    @property
    def warnings(self) -> list[str]: ...

    def __iter__(self) -> Iterator[tuple[float, Reading]]:
        """(time of arrival [s], reading)."""


def open_recording(path: Path, config: RecordingConfig) -> Recording:
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if is_bag(path):
        return Bag(path, config.scan_topic, config.odom_topic)
    return CarmenLog(path, config.repair_odometry)
