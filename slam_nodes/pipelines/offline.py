"""What all offline pipelines have in common."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.maps.occupancy import GridMap
from slam_nodes.sensors.readings import Reading
from slam_nodes.sensors.robot_frames import FrameConfig
from slam_nodes.sensors.scan_input import ScanConfig, ScanInput
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Config, Values

HOPELESS_SCANS = 100  # dropped with none kept, after which reading on is a waste of time


@dataclass(frozen=True)
class MapResult:
    trajectory: Trajectory  # of the base frame, one pose for every scan
    grid: GridMap
    odometry: Floats  # (M, 2) m, the path by odometry alone
    directions: list[float] = field(default_factory=list)  # rad, of the wall normals
    loops: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))  # m, both ends of each
    frames: dict[str, str] = field(default_factory=dict)
    counts: dict[str, float] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)


class Pipeline(ABC):
    """Stages chained in a loop. The same readings always give the same result."""

    configs: ClassVar[tuple[type[Config], ...]]

    @abstractmethod
    def __init__(self, values: Values) -> None: ...

    @abstractmethod
    def process(self, reading: Reading) -> None: ...

    @abstractmethod
    def finish(self) -> MapResult: ...


class ScanPipeline(Pipeline):
    """A pipeline on 2D sweeps."""

    configs: ClassVar[tuple[type[Config], ...]] = (FrameConfig, ScanConfig)

    def __init__(self, values: Values) -> None:
        self._input = ScanInput(ScanConfig.pick(values), FrameConfig.pick(values))
        self._sweep_count = 0
        self._odometry: list[Floats] = []

    @abstractmethod
    def _track(self, sweep: Sweep) -> None: ...

    @abstractmethod
    def _result(self) -> MapResult: ...

    def process(self, reading: Reading) -> None:
        self._take(self._input.process(reading))
        if not self._sweep_count and self._input.dropped.total() > HOPELESS_SCANS:
            self._refuse_without_mount()

    def finish(self) -> MapResult:
        self._take(self._input.flush())
        if not self._sweep_count:
            self._refuse_without_mount()
            reasons = "; ".join(self._input.dropped) or "it holds none"
            raise InputError(f"The recording has no usable scan ({reasons}); check the lidar.")
        result = self._result()
        result.dropped.update(self._input.dropped)
        result.frames.update(base=self._input.frames.base, odom=self._input.frames.odom)
        if self._input.mount_problem:
            result.warnings.append(self._input.mount_problem)
        return result

    def _take(self, sweeps: list[Sweep]) -> None:
        for sweep in sweeps:
            self._sweep_count += 1
            if sweep.odom_from_base is not None:
                self._odometry.append(sweep.odom_from_base)
            self._track(sweep)

    def _odometry_path(self) -> Floats:
        return np.reshape(self._odometry, (-1, 3))[:, :2]

    def _refuse_without_mount(self) -> None:
        if self._input.mount_problem:
            raise InputError(self._input.mount_problem)
