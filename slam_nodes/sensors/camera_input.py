"""The camera's input layer: finds each keyframe's image, and where the camera stood for it."""

from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.geometry import rigid, se2, se3, spatial_poses
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.sensors.camera_model import BODY_FROM_OPTICAL, check_calibration, in_mode_of
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.readings import CameraInfo, Image, Odometry, Reading, Scan, fault
from slam_nodes.sensors.robot_frames import FrameConfig, RobotFrames
from slam_nodes.sensors.sweep import Sweep, project
from slam_nodes.sensors.synchronizer import HOLD_ODOMETRY
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class CameraConfig(Config):
    """What the camera's own topics and TF may not supply."""

    camera_calibration_file: str = setting(
        "", "A calibration by ROS, OpenCV or Kalibr, in place of camera_info."
    )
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
    """A keyframe's image, with its calibration and the camera's pose when it was taken."""

    image: Image
    info: CameraInfo
    base_from_camera: Floats  # (4, 4): the optical frame then, in the base at the keyframe's stamp
    laser_height: float | None = None  # m above the base
    bridge: tuple[float, ...] = (0.0, 0.0, 0.0)  # the base's motion from that stamp to the image's

    @property
    def mount(self) -> Floats:
        """(4, 4) the optical frame on the base."""
        return se3.between(se3.from_se2(np.array(self.bridge)), self.base_from_camera)

    def with_bridge_scaled(self, factor: float) -> "Shot":
        """For wheels that misjudge their travel."""
        bridge = np.array(self.bridge) * [factor, factor, 1]
        pose = se3.from_se2(bridge) @ self.mount
        return replace(self, base_from_camera=pose, bridge=tuple(bridge))


MAX_BLIND_GAP = 0.1  # s from a keyframe to its image that may be bridged without odometry


class CameraInput:
    """Pairs each keyframe with the image nearest in time.

    Every keyframe comes out, in order: with its shot, or alone when `problem` says why.
    """

    def __init__(
        self, config: CameraConfig, frames: FrameConfig, calibration: CameraInfo | None
    ) -> None:
        self.problem = ""  # why the latest keyframe or preview had no shot
        self.dropped: Counter[str] = Counter()
        # The topics' names appear in error messages.
        self.image_topic = "image"
        self.info_topic = "camera_info"
        self._mount = config.camera_mount
        self._by_setting = RobotFrames(frames)  # gets no TF, so it knows only laser_mount
        self._frames = RobotFrames(replace(frames, laser_mount=()))
        self._info = calibration
        self._calibration = calibration
        self._images: deque[Image] = deque(maxlen=300)
        self._waiting: deque[Keyframe] = deque()
        self._previous: Keyframe | None = None
        self._scan: Scan | None = None  # the latest scan
        self._now: float | None = None  # s, the latest stamp that is not the camera's

    def add(self, reading: Reading) -> None:
        if reason := fault(reading):
            if isinstance(reading, Image | CameraInfo):  # the lidar's input counts the others
                self.dropped[reason] += 1
        elif isinstance(reading, Image):
            self._keep(reading)
        elif isinstance(reading, CameraInfo):
            self._info = in_mode_of(self._calibration, reading) if self._calibration else reading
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
        """The keyframes that need wait no longer. With `give_up`, all of them."""
        released = []
        patience = 2.0  # s of later data for which a keyframe waits for its image
        max_waiting = 50  # keyframes; beyond this the oldest stops waiting
        while self._waiting:
            keyframe = self._waiting[0]
            shot = None
            is_late = self._now is not None and self._now - keyframe.sweep.stamp > patience
            overdue = give_up or is_late or len(self._waiting) > max_waiting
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
        sweep = project(self._scan, mount, np.inf)
        pose = np.zeros(3)
        if self._previous:
            pose = self._previous.pose
        try:
            shot = self._shot(Keyframe(0, sweep, pose, np.eye(3)), True)
            self.problem = ""
        except InputError as error:
            shot = None
            self.problem = str(error)
        return (sweep, shot) if shot else None

    def _laser_mount(self) -> rigid.Rigid | None:
        if self._scan is None:
            return None
        frame = self._scan.frame
        stamp = self._scan.stamp
        return self._by_setting.mount(frame, stamp) or self._frames.mount(frame, stamp)

    def _keep(self, image: Image) -> None:
        image_spacing = 0.045  # s between the images that are kept of a fast camera
        if self._images and abs(image.stamp - self._images[-1].stamp) < image_spacing:
            return
        self._images.append(image)
        size = image.height * image.step or len(image.data)
        max_bytes = 256_000_000  # of images held in memory
        while len(self._images) > max(2, max_bytes // max(size, 1)):
            self._images.popleft()

    def _shot(self, keyframe: Keyframe, overdue: bool) -> Shot | None:
        """The keyframe's shot, or None while it is worth waiting for a better one."""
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
        max_gap = 0.3  # s from a keyframe to its image that odometry may bridge
        if abs(gap) > (MAX_BLIND_GAP if motion is None else max_gap):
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
        pose = se3.from_se2(motion) @ self._base_from_camera(image)
        return Shot(image, self._info, pose, height, tuple(motion))

    def _odometry_between(self, stamp: float, other: float, tolerance: float) -> Floats | None:
        """The base's motion (3,) from `stamp` to `other`, or None if odometry cannot tell."""
        start, end = (self._frames.odometry(time, tolerance) for time in (stamp, other))
        if start is None or end is None:
            return None
        motion = np.array(rigid.to_planar(rigid.compose(rigid.inverse(start), end)))
        max_shift = 1.0  # m; a longer motion between scan and image is a jump of the odometry
        return motion if np.hypot(*motion[:2]) < max_shift else None

    def _velocity(self, keyframe: Keyframe) -> Floats:
        """(3,) m/s and rad/s in the keyframe's frame, averaged since the keyframe before."""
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
        base_from_frame = spatial_poses.matrices(mount)
        upright = 0.8  # least rise of a z axis that points up, and so is no optical axis
        # Many drivers stamp their images with the body frame, against REP 103.
        return (
            base_from_frame @ BODY_FROM_OPTICAL
            if base_from_frame[2, 2] > upright
            else base_from_frame
        )
