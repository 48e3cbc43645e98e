"""What the input layer does about faulty and partial data, on a few readings each."""

import numpy as np
import pytest

from slam_nodes.geometry import rigid
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.sensors.odometry_track import OdometryTrack
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.restart import RestartDetector
from slam_nodes.sensors.robot_frames import FrameConfig, RobotFrames
from slam_nodes.sensors.scan_input import ScanConfig, SweepMaker
from slam_nodes.sensors.sweep import CLEARING_RANGE, project
from slam_nodes.sensors.synchronizer import Located, Synchronizer


def test_a_second_lidar_joins_in_while_its_scan_is_recent():
    maker = SweepMaker(ScanConfig())

    def ahead(frame, stamp, reach):
        """The hits' x in the base frame. The robot drives at 1 m/s."""
        scan = Scan(stamp, frame, 0.0, 0.1, 0.0, 0.0, 10.0, np.array([reach, np.nan]))
        odom_from_base = rigid.from_planar(stamp, 0, 0)
        located = Located(scan, rigid.IDENTITY, odom_from_base, [0.0], [odom_from_base])
        return maker.process(located).points[:, 0]

    assert ahead("upper", 0.0, 5.0) == pytest.approx([5.0])
    assert ahead("lower", 0.1, 2.0) == pytest.approx([2.0, 4.9])
    assert ahead("lower", 1.0, 2.0) == pytest.approx([2.0])


def test_a_jump_of_the_odometry_within_a_sweep_does_not_smear_it():
    synchronizer = Synchronizer(FrameConfig(), Scan)
    synchronizer.process(Transform(0.0, "base_link", "laser", rigid.IDENTITY, static=True))
    for stamp, x in (0.0, 0.0), (0.1, 500.0):
        synchronizer.process(Transform(stamp, "odom", "base_link", rigid.from_planar(x, 0, 0)))
    (located,) = synchronizer.process(
        Scan(0.0, "laser", 0.0, 0.1, 0.01, 0.0, 9.0, np.full(11, 2.0))
    )
    assert located.torn
    assert np.hypot(*SweepMaker(ScanConfig()).process(located).points.T) == pytest.approx(2.0)


def test_another_systems_map_frame_is_not_taken_for_the_odometry():
    frames = RobotFrames(FrameConfig())
    frames.add(Transform(0.0, "chassis", "laser", rigid.IDENTITY, static=True))
    frames.add(Transform(0.0, "world", "chassis", rigid.from_planar(1, 0, 0)))
    frames.add(Transform(0.0, "map", "world", rigid.from_planar(7, 0, 0)))
    frames.find("laser", settle=True)
    assert (frames.odom, frames.base) == ("world", "chassis")


@pytest.mark.parametrize(
    ("stamps", "restarts"),
    [
        ([100, 101, 0, 102, 103], []),
        ([100, 101, 9000, 102, 103, 104], []),
        ([100, 101, 0, 1, 2, 3], [2]),
    ],
)
def test_only_stamps_that_stay_behind_are_a_restart(stamps, restarts):
    detector = RestartDetector()
    assert [stamp for stamp in stamps if detector.has_restarted(stamp)] == restarts


def test_a_missing_return_amid_a_wall_clears_nothing_behind_the_wall():
    ranges = np.full(100, np.inf)
    ranges[[0, 1, 3, 4]] = 1.0
    sweep = project(Scan(0.0, "laser", 0.0, 0.02, 0.0, 0.0, 30.0, ranges), rigid.IDENTITY, 30.0)
    cleared = np.hypot(*sweep.ends[sweep.hit_count :].T)
    assert cleared[[0, -1]] == pytest.approx([1.0, CLEARING_RANGE])


def test_the_odometry_track_interpolates_and_goes_on_at_its_last_speeds():
    speeds = np.array([1.0, -0.5, 0.2])
    track = OdometryTrack()
    for times in [0.0, 1.0], [0.5, 1.0, 2.0]:
        track.add(np.array(times), np.outer(times, speeds))
    wanted = np.array([0.25, 1.7, 2.6])
    assert track.at(wanted) == pytest.approx(np.outer(wanted, speeds))
