"""cloud_mapper: `keyframes` and `keyframe_poses` in; a latched `map` and `map_cloud` out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2

from polaris_slam.srv import File
from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.geometry import spatial_poses
from slam_nodes.io.recordings.messages import seconds
from slam_nodes.io.spatial_maps import write_ply
from slam_nodes.mapping.cloud_mapper import CloudMapper
from slam_nodes.nodes.grid_mapper_node import GridMapperNode, MapOutputConfig
from slam_nodes.nodes.messages.conversions import build, read_keyframe_poses
from slam_nodes.nodes.outputs.map_output import NO_MAP_YET, requested_path
from slam_nodes.nodes.runtime import cloud_samples, qos
from slam_nodes.sensors.readings import Cloud

SHOWN_POINTS = 300_000


class CloudMapperNode(GridMapperNode):
    configs = (*CloudMapper.configs, MapOutputConfig)
    dimension = 3

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._cloud = self.create_publisher(PointCloud2, "map_cloud", qos.LATCHED)
        self._is_shown = False
        self.serve(File, "save_cloud", self._save)

    def warm_up(self) -> None:
        mapper = CloudMapper({})
        mapper.add(cloud_samples.keyframe())
        mapper.grid(np.eye(4)[None])

    def _new_mapper(self) -> CloudMapper:
        return CloudMapper(self.values)

    def _refresh(self) -> None:
        self._is_stale |= not self._is_shown and self._cloud.get_subscription_count() > 0
        super()._refresh()

    def _draw(self, mapper: CloudMapper, poses: Any) -> None:
        try:
            placed, stamp, frame = (
                _placed(poses),
                seconds(poses.header.stamp),
                poses.header.frame_id,
            )
            self._map.publish(mapper.grid(placed), stamp, frame)
            self._is_shown = self._cloud.get_subscription_count() > 0
            if self._is_shown:
                cloud = Cloud(stamp, frame, mapper.cloud(placed, SHOWN_POINTS))
                self._cloud.publish(build.message(cloud)[2])
        finally:
            self._is_drawing = False

    def _save(self, request: Any) -> str:
        if not (self._poses and self._count):
            raise InputError(NO_MAP_YET)
        path = requested_path(request.path, ".ply")
        points = self._mapper.cloud(_placed(self._poses))
        write_ply(path, points)
        return f"Saved {len(points)} points to {path}."


def _placed(message: Any) -> Floats:
    return spatial_poses.matrices(read_keyframe_poses(message).poses)


NODE = CloudMapperNode
