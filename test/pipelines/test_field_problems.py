"""A clean recording is altered as real robots alter it, and the results are compared."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import error_of, map_report, run_pipeline, short_building
from scipy.spatial import cKDTree

from slam_nodes.errors import InputError
from slam_nodes.geometry import rigid, se2
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.io.tum import read_trajectory
from slam_nodes.maps.occupancy import FREE, OCCUPIED, UNKNOWN
from slam_nodes.sensors.readings import Cloud, Odometry, Scan
from slam_nodes.sensors.sweep import CLEARING_RANGE
from slam_nodes.simulation.buildings import Building
from slam_nodes.simulation.robot import START_TIME, Drive, Lidar, Simulation

MIDWAY = START_TIME + 8


@pytest.fixture(scope="module")
def clean(short_drive):
    return list(short_drive)


@pytest.fixture(scope="module")
def clean_result(clean):
    return run_pipeline("slam2d", clean)


def altered(readings, kind, change):
    """`change` gives a reading, a list of them, or None."""
    for arrival, reading in readings:
        changed = change(reading) if isinstance(reading, kind) else reading
        for one in changed if isinstance(changed, list) else [changed]:
            if one is not None:
                yield arrival, one


def remounted(readings, roll=0.0, yaw=0.0):
    mount = rigid.from_euler(0.1, 0, 0.3, roll, 0, yaw)
    return altered(
        readings, Transform, lambda t: replace(t, parent_from_child=mount) if t.static else t
    )


def without_odometry(readings):
    return [(a, r) for a, r in readings if isinstance(r, Scan) or getattr(r, "static", False)]


def walls(grid):
    return (np.argwhere(grid.cells == OCCUPIED)[:, ::-1] + 0.5) * grid.resolution + grid.origin


def state_at(grid, x, y):
    column, row = (
        int((value - low) // grid.resolution)
        for value, low in zip((x, y), grid.origin, strict=True)
    )
    inside = 0 <= row < grid.cells.shape[0] and 0 <= column < grid.cells.shape[1]
    return grid.cells[row, column] if inside else UNKNOWN


def varying_beams(readings):
    def change(scan):
        count = round(scan.stamp * 10) % 4
        if count == 0:
            return replace(
                scan,
                ranges=scan.ranges[::2],
                angle_increment=2 * scan.angle_increment,
                time_increment=2 * scan.time_increment,
            )
        return replace(scan, ranges=scan.ranges[: (-1, 360, 250)[count - 1]])

    return altered(readings, Scan, change)


def turned(yaw):
    def alter(readings):
        scans = altered(readings, Scan, lambda s: replace(s, angle_min=s.angle_min - yaw))
        return remounted(scans, yaw=yaw)

    return alter


def upside_down(readings):
    def mirrored(scan):
        return replace(scan, angle_min=-scan.angle_min, angle_increment=-scan.angle_increment)

    return remounted(altered(readings, Scan, mirrored), roll=math.pi)


def listed_backwards(readings):
    def change(scan):
        last = scan.angle_min + 359 * scan.angle_increment
        return replace(
            scan, ranges=scan.ranges[::-1], angle_min=last, angle_increment=-scan.angle_increment
        )

    return altered(readings, Scan, change)


def invalid_ranges(readings):
    random = np.random.default_rng(0)

    def change(scan):
        ranges = scan.ranges.copy()
        ranges[random.integers(360, size=30)] = [np.nan, 0, -np.inf, 0.01, np.inf, 99] * 5
        return replace(scan, ranges=ranges)

    return altered(readings, Scan, change)


def late_tf(readings):
    return sorted(readings, key=lambda pair: pair[0] + (0 if isinstance(pair[1], Scan) else 0.3))


def with_footprint(readings):
    def change(t):
        below = Transform(t.stamp, "base_footprint", "base_link", rigid.IDENTITY, static=True)
        return [below, t] if t.static else replace(t, child="base_footprint")

    return altered(readings, Transform, change)


def unusual_names(readings):
    names = {"odom": "world", "base_link": "chassis", "laser": "laser"}
    readings = altered(readings, Odometry, lambda _: None)
    return altered(
        readings, Transform, lambda t: replace(t, parent=names[t.parent], child=names[t.child])
    )


def foreign_map(readings):
    def change(t):
        return [t, Transform(t.stamp, "map", "odom", rigid.from_planar(t.stamp % 7, 3, 1))]

    return altered(readings, Transform, change)


def odometry_topic_only(readings):
    return altered(readings, Transform, lambda t: t if t.static else None)


def garbage(readings):
    def change(t):
        return [
            t,
            replace(t, parent_from_child=(math.nan,) * 7),
            replace(t, parent_from_child=(0.0,) * 7),
        ]

    readings = altered(readings, Transform, change)
    return altered(readings, Scan, lambda s: [replace(s, ranges=np.empty(0)), s])


def as_clouds(readings):
    def change(scan):
        beams = np.flatnonzero(np.isfinite(scan.ranges))
        angles = scan.angle_min + beams * scan.angle_increment
        ring = scan.ranges[beams, None] * np.column_stack(
            [np.cos(angles), np.sin(angles), 0 * angles]
        )
        points = np.vstack(
            [np.add(ring, [0, 0, 0.5]), ring * 0.5, ring * 0.7 + [0, 0, 2.5]]
        )  # floor, ceiling
        return Cloud(scan.stamp, scan.frame, points, np.tile(beams * scan.time_increment, 3))

    return altered(readings, Scan, change)


def two_lidars(readings):
    def halves(scan):
        later = scan.stamp + 180 * scan.time_increment
        return [
            replace(scan, ranges=scan.ranges[:180]),
            replace(scan, frame="rear", stamp=later, ranges=scan.ranges[180:]),
        ]

    def mounts(t):
        rear = replace(t, child="rear", parent_from_child=rigid.from_planar(0.1, 0, math.pi))
        return [t, rear] if t.static else t

    return altered(altered(readings, Scan, halves), Transform, mounts)


def odometry_fault(change):
    def alter(readings):
        def faulty(t):
            return replace(t, parent_from_child=change(t)) if t.stamp > MIDWAY else t

        return altered(readings, Transform, faulty)

    return alter


SAME_RESULT = {
    "beam count varies": varying_beams,
    "backwards, 0 to 2π": turned(-math.pi),
    "sideways": turned(math.pi / 2),
    "upside down": upside_down,
    "negative increment": lambda _: Simulation(short_building(), Lidar(field_of_view=-math.tau)),
    "invalid ranges": invalid_ranges,
    "late TF": late_tf,
    "base_footprint": with_footprint,
    "unusual frame names": unusual_names,
    "another system's map": foreign_map,
    "odometry on a topic": odometry_topic_only,
    "garbage between": garbage,
    "clouds": as_clouds,
    "two lidars": two_lidars,
    "equal stamps": lambda readings: altered(readings, Scan, lambda s: [s, s]),
}


@pytest.mark.parametrize("name", SAME_RESULT)
@pytest.mark.slow
def test_same_result(clean, clean_result, name):
    result = run_pipeline("slam2d", SAME_RESULT[name](clean))
    assert len(result.trajectory.stamps) >= len(clean_result.trajectory.stamps)
    assert error_of(result.trajectory, clean_result.trajectory, align=False) < 0.02
    ours, theirs = walls(result.grid), walls(clean_result.grid)
    assert np.mean(cKDTree(theirs).query(ours)[0] < 0.11) > 0.93
    assert np.mean(cKDTree(ours).query(theirs)[0] < 0.11) > 0.9


@pytest.mark.parametrize(
    ("alter", "warning"),
    [
        (without_odometry, "scan matching alone"),
        (
            odometry_fault(
                lambda t: rigid.compose(rigid.from_planar(500, 0, 2), t.parent_from_child)
            ),
            "jumped",
        ),
        (
            odometry_fault(
                lambda t: rigid.compose(rigid.from_planar(0.5, 0.4, 0), t.parent_from_child)
            ),
            "disagreed",
        ),
        (listed_backwards, "reverse order"),
    ],
)
@pytest.mark.slow
def test_scans_are_trusted_with_a_warning(clean, clean_result, alter, warning):
    result = run_pipeline("slam2d", alter(clean))
    assert error_of(result.trajectory, clean_result.trajectory) < 0.04
    assert any(warning in line for line in result.warnings)
    assert not clean_result.warnings


def test_filters_refuse_to_run_without_odometry(clean):
    with pytest.raises(InputError, match=r"No odometry.*use the pipeline slam2d"):
        run_pipeline("dl_slam_2d", without_odometry(clean))


def test_odometry_on_another_clock_is_named(clean):
    shifted = altered(clean, Transform | Odometry, lambda t: replace(t, stamp=t.stamp - 3600))
    with pytest.raises(InputError, match=r"stamped -3[56]\d\d.\d\d s from the scans"):
        run_pipeline("dl_slam_2d", shifted)


def test_a_missing_mount_is_named_and_can_be_given(clean, clean_result):
    unlinked = list(altered(clean, Transform, lambda t: None if t.static else t))
    with pytest.raises(InputError, match=r"'laser' to base_link.*base_link, odom.*laser_mount"):
        run_pipeline("slam2d", unlinked)
    result = run_pipeline("slam2d", unlinked, laser_mount="0.1, 0, 0")
    assert error_of(result.trajectory, clean_result.trajectory, align=False) < 1e-3


def test_no_return_clears_a_bounded_range_and_invalid_readings_nothing():
    ranges = np.repeat([np.inf, np.nan, 0.0, 2.0], 200)
    grid = run_pipeline(
        "slam2d", [(0.0, Scan(1.0, "laser", 0, math.pi / 400, 0, 0.1, 30, ranges))]
    ).grid
    reach = (CLEARING_RANGE + 0.3) / math.sqrt(2)
    assert [state_at(grid, *p) for p in ((1, 1), (reach, reach), (-1, 1), (-1, -1), (1, -1))] == [
        FREE, UNKNOWN, UNKNOWN, UNKNOWN, FREE,
    ]  # fmt: skip


def test_turning_on_the_spot_grows_the_map(short_drive):
    building = Building(short_drive.building.walls, np.array([(8, 2), (8.01, 2), (7.7, 2.01)]))
    readings = list(Simulation(building, Lidar(field_of_view=1.5)))
    standing, turned_round = (
        run_pipeline("slam2d", part).grid for part in (readings[:12], readings)
    )
    assert 20 < len(walls(standing)) < len(walls(turned_round)) / 2


def test_fast_scans_with_late_tf_are_all_used(short_drive):
    building = Building(short_drive.building.walls, short_drive.building.route[:2])
    simulation = Simulation(building, Lidar(rate=50, beams=120), Drive(speed=2))
    result = run_pipeline("slam2d", late_tf(simulation))
    assert np.array_equal(result.trajectory.stamps, simulation.truth.stamps)
    assert not +result.dropped


def test_stamps_that_step_back_keep_their_order(clean, clean_result):
    def jitter(scan):
        return replace(scan, stamp=scan.stamp - 0.12) if round(scan.stamp * 10) % 9 == 4 else scan

    path = run_pipeline("slam2d", altered(clean, Scan, jitter)).trajectory
    assert (np.diff(path.stamps) < 0).any()
    restamped = Trajectory(clean_result.trajectory.stamps, path.poses)
    assert error_of(restamped, clean_result.trajectory) < 0.02


def test_a_looping_bag_starts_anew_and_loses_nothing(clean, clean_result, tmp_path):
    write_bag(tmp_path / "bag", [*clean, *((a + 100, r) for a, r in clean)])
    report = map_report(tmp_path / "bag", tmp_path / "out")
    assert "began anew" in report["warnings"][0]
    for folder in ("out", "out/before-restart-1"):
        path = read_trajectory(tmp_path / folder / "trajectory.tum")
        assert error_of(path, clean_result.trajectory, align=False) < 0.02


def test_one_absurd_pose_does_not_exhaust_memory(clean):
    far = odometry_fault(
        lambda t: rigid.compose(rigid.from_planar(9e6, 9e6, 0), t.parent_from_child)
    )
    assert run_pipeline("dl_slam_2d", far(clean)).grid.cells.size < 1e6
    with pytest.raises(InputError, match="over the limit"):
        run_pipeline(
            "dl_slam_2d",
            altered(
                clean,
                Transform,
                lambda t: (
                    t
                    if t.static
                    else replace(
                        t,
                        parent_from_child=rigid.from_planar(*[20 * (t.stamp - START_TIME)] * 2, 0),
                    )
                ),
            ),
            resolution=0.01,
        )


@pytest.mark.parametrize("pipeline", ["dl_slam_2d", "line_slam"])
@pytest.mark.slow
def test_the_filters_find_the_order_of_the_beams(clean, pipeline):
    right, turned = (run_pipeline(pipeline, one) for one in (clean, listed_backwards(clean)))
    assert not any("reverse order" in line for line in right.warnings)
    assert any("reverse order" in line for line in turned.warnings)
    headings = (one.trajectory.planar()[:, 2] for one in (right, turned))
    assert np.percentile(abs(se2.wrap(np.subtract(*headings))), 95) < np.radians(0.3)
