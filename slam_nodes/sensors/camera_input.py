"""The camera's input layer: finds each keyframe's image, and where the camera stood for it."""

from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.geometry import rigid, se2, se3, spatial_poses
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.sensors.camera_model import BODY_FROM_OPTICAL, check_calibration
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.readings import CameraInfo, Image, Odometry, Reading, Scan, fault
from slam_nodes.sensors.robot_frames import FrameConfig, RobotFrames
from slam_nodes.sensors.sweep import Sweep, project
from slam_nodes.sensors.synchronizer import HOLD_ODOMETRY
from slam_nodes.settings import Config, setting

PATIENCE = 2.0  # s of later data for which a keyframe waits for its image
MAX_WAITING = 50  # keyframes
MAX_GAP, MAX_BLIND_GAP = 0.3, 0.1  # s from a keyframe to its image, with and without odometry
MAX_SHIFT = 1.0  # m between the two; more is a jump of the odometry
IMAGE_SPACING = 0.045  # s; of a faster camera, not every image is kept
MAX_IMAGES, MAX_BYTES = 300, 256_000_000
UPRIGHT = 0.8  # a frame whose z axis rises this steeply is no wall camera's optical frame


@dataclass(frozen=True)
class CameraConfig(Config):
    camera_calibration_file: str = setting("", "A ROS calibration YAML, in place of camera_info.")
    camera_mount: tuple[float, ...] = setting(
        (), "The camera's pose on the base, in place of TF's: x,y,z,roll,pitch,yaw, 0 looks ahead.",
        "m, rad",
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.camera_mount) not in (0, 6) or any(abs(v) > 100 for v in self.camera_mount):
            raise InputError(
                "Setting camera_mount is not a pose on a robot; give x,y,z,roll,pitch,yaw in "
                "metres and radians."
            )


@dataclass(frozen=True)
class Shot:
    image: Image
    info: CameraInfo
    base_from_camera: Floats  # (4, 4): the optical frame then, in the base at the keyframe's stamp
    laser_height: float | None = None  # m above the base


class CameraInput:
    """Every keyframe comes out, in order: with its shot, or alone when `problem` says why."""

    def __init__(
        self, config: CameraConfig, frames: FrameConfig, calibration: CameraInfo | None
    ) -> None:
        self.problem = ""  # why the latest keyframe or preview had no shot
        self.dropped: Counter[str] = Counter()
        self.image_topic, self.info_topic = "image", "camera_info"  # for messages
        self._mount = config.camera_mount
        self._by_setting = RobotFrames(frames)  # knows laser_mount, and nothing else
        self._frames = RobotFrames(replace(frames, laser_mount=()))
        self._info, self._is_info_fixed = calibration, calibration is not None
        self._images: deque[Image] = deque(maxlen=MAX_IMAGES)
        self._waiting: deque[Keyframe] = deque()
        self._previous: Keyframe | None = None
        self._scan: Scan | None = None  # the latest
        self._now: float | None = None

    def add(self, reading: Reading) -> None:
        if reason := fault(reading):
            if isinstance(reading, Image | CameraInfo):  # the lidar's input counts the others
                self.dropped[reason] += 1
        elif isinstance(reading, Image):
            self._keep(reading)
        elif isinstance(reading, CameraInfo):
            self._info = self._info if self._is_info_fixed else reading
        elif isinstance(reading, Transform | Odometry):
            self._frames.add(reading)
        elif isinstance(reading, Scan):
            self._scan = reading
        if not isinstance(reading, Image | CameraInfo) and not getattr(reading, "static", False):
            self._now = reading.stamp

    def add_keyframe(self, keyframe: Keyframe, base_frame: str) -> None:
        self._frames.base = self._by_setting.base = base_frame
        self._frames.find(base_frame, settle=True)
        self._waiting.append(keyframe)

    def ready(self, give_up: bool = False) -> list[tuple[Keyframe, Shot | None]]:
        released = []
        while self._waiting:
            keyframe, shot = self._waiting[0], None
            is_late = self._now is not None and self._now - keyframe.sweep.stamp > PATIENCE
            overdue = give_up or is_late or len(self._waiting) > MAX_WAITING
            try:
                if (shot := self._shot(keyframe, overdue)) is None:
                    break
                self.problem = ""
            except InputError as error:
                if not overdue:
                    break
                self.problem = str(error)
            released.append((keyframe, shot))
            self._previous = self._waiting.popleft()
        return released

    def preview(self) -> tuple[Sweep, Shot] | None:
        """The latest scan and its shot, for a robot that stands and so makes no keyframes."""
        if self._scan is None or (mount := self._laser_mount()) is None:
            return None
        sweep, pose = project(self._scan, mount, np.inf), np.zeros(3)
        if self._previous:
            pose = self._previous.pose
        try:
            shot, self.problem = self._shot(Keyframe(0, sweep, pose, np.eye(3)), True), ""
        except InputError as error:
            shot, self.problem = None, str(error)
        return (sweep, shot) if shot else None

    def _laser_mount(self) -> rigid.Rigid | None:
        if self._scan is None:
            return None
        where = self._scan.frame, self._scan.stamp
        return self._by_setting.mount(*where) or self._frames.mount(*where)

    def _keep(self, image: Image) -> None:
        if self._images and abs(image.stamp - self._images[-1].stamp) < IMAGE_SPACING:
            return
        self._images.append(image)
        size = image.height * image.step or len(image.data)
        while len(self._images) > max(2, MAX_BYTES // max(size, 1)):
            self._images.popleft()

    def _shot(self, keyframe: Keyframe, overdue: bool) -> Shot | None:
        """None while it is worth waiting."""
        stamp = keyframe.sweep.stamp
        if not self._images:
            raise InputError(f"No image has come on {self.image_topic}; check the camera's topic.")
        if self._images[-1].stamp < stamp and not overdue:
            return None
        image = min(self._images, key=lambda image: abs(image.stamp - stamp))
        gap = image.stamp - stamp
        motion = self._odometry_between(stamp, image.stamp, HOLD_ODOMETRY * overdue)
        if motion is None and self._frames.odom and not overdue:
            return None
        if abs(gap) > (MAX_BLIND_GAP if motion is None else MAX_GAP):
            raise InputError(
                f"The nearest image on {self.image_topic} is stamped {gap:+.1f} s from the scan; "
                "check that the camera runs, on the lidar's clock."
            )
        if self._info is None:
            raise InputError(
                f"No calibration has come on {self.info_topic}; publish it, or give the setting "
                "camera_calibration_file."
            )
        check_calibration(self._info, self.info_topic)
        motion = gap * self._velocity(keyframe) if motion is None else motion
        height = laser[2] if (laser := self._laser_mount()) else None
        return Shot(image, self._info, se3.from_se2(motion) @ self._base_from_camera(image), height)

    def _odometry_between(self, stamp: float, other: float, tolerance: float) -> Floats | None:
        start, end = (self._frames.odometry(time, tolerance) for time in (stamp, other))
        if start is None or end is None:
            return None
        motion = np.array(rigid.to_planar(rigid.compose(rigid.inverse(start), end)))
        return motion if np.hypot(*motion[:2]) < MAX_SHIFT else None

    def _velocity(self, keyframe: Keyframe) -> Floats:
        before = self._previous or keyframe
        duration = max(keyframe.sweep.stamp - before.sweep.stamp, MAX_BLIND_GAP)
        return -se2.between(keyframe.pose, before.pose) / duration

    def _base_from_camera(self, image: Image) -> Floats:
        if self._mount:
            return spatial_poses.matrices(rigid.from_euler(*self._mount)) @ BODY_FROM_OPTICAL
        if (mount := self._frames.mount(image.frame, image.stamp)) is None:
            raise InputError(
                f"No transform links the camera's frame {image.frame!r} to {self._frames.base}; "
                "publish it on TF, or give the setting camera_mount (see polaris-slam calibrate)."
            )
        pose = spatial_poses.matrices(mount)
        # Many drivers stamp their images with the body frame, against REP 103.
        return pose @ BODY_FROM_OPTICAL if pose[2, 2] > UPRIGHT else pose
