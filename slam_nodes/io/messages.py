"""Standard ROS messages to readings and back. Those of rosbags and of rclpy have equal fields."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry.rigid import Rigid
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.sensors.readings import Odometry, Reading, Scan

SCAN = "sensor_msgs/msg/LaserScan"
ODOMETRY = "nav_msgs/msg/Odometry"
TF = "tf2_msgs/msg/TFMessage"


def seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec * 1e-9


def read_rigid(position: Any, rotation: Any) -> Rigid:
    return (position.x, position.y, position.z, rotation.x, rotation.y, rotation.z, rotation.w)


def read_scan(message: Any) -> Scan:
    with np.errstate(invalid="ignore"):  # some drivers send signalling NaNs
        ranges = np.array(message.ranges, dtype=float)
    return Scan(
        seconds(message.header.stamp),
        message.header.frame_id.lstrip("/"),
        message.angle_min,
        message.angle_increment,
        message.time_increment,
        message.range_min,
        message.range_max,
        ranges,
    )


def read_odometry(message: Any) -> Odometry:
    pose = read_rigid(message.pose.pose.position, message.pose.pose.orientation)
    parent, child = message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")
    return Odometry(seconds(message.header.stamp), parent, child, pose)


def read_transform(message: Any, static: bool) -> Transform:
    """From a TransformStamped."""
    pose = read_rigid(message.transform.translation, message.transform.rotation)
    parent, child = message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")
    return Transform(seconds(message.header.stamp), parent, child, pose, static)


class MessageBuilder:
    """Builds messages of either library, given its classes by name and its float32 arrays."""

    def __init__(self, types: Callable[[str], Any], floats: Callable[[Floats], Any]) -> None:
        self._types = types
        self._floats = floats

    def time(self, stamp: float) -> Any:
        whole = math.floor(stamp)
        nanoseconds = min(round((stamp - whole) * 1e9), 999_999_999)
        return self._types("builtin_interfaces/msg/Time")(sec=whole, nanosec=nanoseconds)

    def header(self, stamp: float, frame: str) -> Any:
        return self._types("std_msgs/msg/Header")(stamp=self.time(stamp), frame_id=frame)

    def pose(self, pose: Rigid) -> Any:
        return self._geometry(
            "Pose",
            position=self._vector("Point", pose[:3]),
            orientation=self._vector("Quaternion", pose[3:]),
        )

    def transform(self, reading: Transform) -> Any:
        """A TransformStamped."""
        pose = reading.parent_from_child
        return self._geometry(
            "TransformStamped",
            header=self.header(reading.stamp, reading.parent),
            child_frame_id=reading.child,
            transform=self._geometry(
                "Transform",
                translation=self._vector("Vector3", pose[:3]),
                rotation=self._vector("Quaternion", pose[3:]),
            ),
        )

    def message(self, reading: Reading) -> tuple[str, str, Any]:
        """The usual topic, the type's name and the message."""
        if isinstance(reading, Scan):
            return "scan", SCAN, self._scan(reading)
        if isinstance(reading, Odometry):
            return "odom", ODOMETRY, self._odometry(reading)
        topic = "/tf_static" if reading.static else "/tf"
        return topic, TF, self._types(TF)(transforms=[self.transform(reading)])

    def _scan(self, scan: Scan) -> Any:
        return self._types(SCAN)(
            header=self.header(scan.stamp, scan.frame),
            angle_min=scan.angle_min,
            angle_max=scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
            angle_increment=scan.angle_increment,
            time_increment=scan.time_increment,
            scan_time=scan.time_increment * len(scan.ranges),
            range_min=scan.range_min,
            range_max=scan.range_max,
            ranges=self._floats(scan.ranges),
            intensities=self._floats(np.empty(0)),
        )

    def _odometry(self, reading: Odometry) -> Any:
        still, unknown = self._vector("Vector3", (0, 0, 0)), np.zeros(36)
        pose = self.pose(reading.parent_from_child)
        twist = self._geometry("Twist", linear=still, angular=still)
        return self._types(ODOMETRY)(
            header=self.header(reading.stamp, reading.parent),
            child_frame_id=reading.child,
            pose=self._geometry("PoseWithCovariance", pose=pose, covariance=unknown),
            twist=self._geometry("TwistWithCovariance", twist=twist, covariance=unknown),
        )

    def _geometry(self, name: str, **values: Any) -> Any:
        return self._types(f"geometry_msgs/msg/{name}")(**values)

    def _vector(self, name: str, values: tuple[float, ...]) -> Any:
        return self._geometry(name, **dict(zip("xyzw", map(float, values), strict=False)))
