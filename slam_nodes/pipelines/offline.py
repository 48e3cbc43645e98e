"""What all offline pipelines have in common."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import ClassVar, Generic

import numpy as np

from slam_nodes.arrays import Floats, Growing
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.errors import InputError
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.occupancy import GridMap
from slam_nodes.sensors.readings import Cloud, Reading, Scan
from slam_nodes.sensors.robot_frames import FrameConfig
from slam_nodes.sensors.scan_input import ScanConfig, SweepMaker
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.sensors.synchronizer import Located, Sensed, Synchronizer
from slam_nodes.settings import Config, Values

LOST = "scans taken while the robot was lost"  # a key of MapResult.dropped


@dataclass(frozen=True)
class PlanResult:
    """What mapping with a floor plan adds."""

    sensed: GridMap  # the map without the plan
    drawn: FloorPlan
    corrected: FloorPlan
    seen: Floats  # (N,) the share of each wall that the robot's views of it span


@dataclass(frozen=True)
class MapResult:
    """All that a run writes."""

    trajectory: Trajectory  # of the base frame, one pose for every scan
    grid: GridMap
    odometry: Floats  # (M, 2) m, the path by odometry alone
    directions: list[float] = field(default_factory=list)  # rad, of the wall normals
    loops: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))  # m, both ends of each
    frames: dict[str, str] = field(default_factory=dict)
    counts: dict[str, float] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    graph: SavedGraph | None = None  # where the pipeline can go on from one
    plan: PlanResult | None = None  # if there was one; `grid` is then filled in from it


class Pipeline(ABC):
    """Stages chained in a loop. The same readings always give the same result."""

    configs: ClassVar[tuple[type[Config], ...]]

    @abstractmethod
    def __init__(self, values: Values) -> None: ...

    @abstractmethod
    def process(self, reading: Reading) -> None: ...

    @abstractmethod
    def finish(self) -> MapResult: ...


class LidarPipeline(Pipeline, Generic[Sensed]):
    """A pipeline behind the input layer."""

    configs: ClassVar[tuple[type[Config], ...]] = (FrameConfig,)

    def __init__(self, values: Values, *kinds: type[Sensed]) -> None:
        self._input = Synchronizer(FrameConfig.pick(values), *kinds)
        self._scan_count = 0
        self._odometry = Growing(2)

    @abstractmethod
    def _take(self, located: Located[Sensed]) -> None: ...

    @abstractmethod
    def _result(self) -> MapResult: ...

    def process(self, reading: Reading) -> None:
        self._take_all(self._input.process(reading))
        # With 100 scans dropped and none kept, reading on would be a waste of time.
        if not self._scan_count and self._input.dropped.total() > 100:
            self._refuse_without_mount()

    def finish(self) -> MapResult:
        self._take_all(self._input.flush())
        if not self._scan_count:
            self._refuse_without_mount()
            reasons = "; ".join(self._input.dropped) or "it holds none"
            raise InputError(f"The recording has no usable scan ({reasons}); check the lidar.")
        result = self._result()
        result.dropped.update(self._input.dropped)
        result.frames.update(base=self._input.frames.base, odom=self._input.frames.odom)
        result.warnings.extend(self._input.warnings)
        return result

    def _take_all(self, released: list[Located[Sensed]]) -> None:
        for located in released:
            self._scan_count += 1
            if located.odom_from_base:
                self._odometry.append(located.odom_from_base[:2])
            self._take(located)

    def _refuse_without_mount(self) -> None:
        if self._input.mount_problem:
            raise InputError(self._input.mount_problem)


class ScanPipeline(LidarPipeline[Scan | Cloud]):
    """A pipeline on 2D sweeps."""

    configs: ClassVar[tuple[type[Config], ...]] = (FrameConfig, ScanConfig)

    def __init__(self, values: Values) -> None:
        super().__init__(values, Scan, Cloud)
        self._sweeps = SweepMaker(ScanConfig.pick(values))

    @abstractmethod
    def _track(self, sweep: Sweep) -> None: ...

    def _take(self, located: Located[Scan | Cloud]) -> None:
        self._track(self._sweeps.process(located))
