"""Files of each version open whole, and damaged ones open soundly or not at all."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from graph_runs import assert_same_arrays
from helpers import refusal

from slam_nodes.backend.assembly import backend_2d, backend_3d
from slam_nodes.errors import InputError
from slam_nodes.io.graph_file import VERSION, read_graph, write_graph
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.simulation.cloud_robot import CloudSimulation
from slam_nodes.simulation.cue_scenes import SPARSE_LIDAR
from slam_nodes.simulation.storeys import two_storeys

FIXTURES = Path(__file__).parents[1] / "fixtures"
VERSION_1 = FIXTURES / "version-1.polaris"
PLANAR_FILE = FIXTURES / "version-2-2d.polaris"
SPATIAL_FILE = FIXTURES / "version-2-3d.polaris"


def arrays_in(path):
    with np.load(path) as archive:
        return dict(archive)


def written(path, arrays):
    with path.open("wb") as stream:
        np.savez(stream, **arrays)
    return path


def opened(path):
    """A back end with every cue that the file's space has."""
    saved = read_graph(path)
    if saved.space.dimension == 3:
        return backend_3d({}, saved)
    return backend_2d({}, saved, has_camera=True)


def saved_again(backend, folder):
    write_graph(folder / "again.polaris", backend.saved())
    return arrays_in(folder / "again.polaris")


def test_version_1_opens_whole(tmp_path):
    backend = opened(VERSION_1)
    assert backend.counts["graph_nodes"] == 15
    assert backend.counts["landmarks"] == 2
    assert backend.graph.poses[-1] == pytest.approx([7.7, 5.6, 0], abs=0.15)

    new = saved_again(backend, tmp_path)
    assert new.pop("version") == VERSION
    assert new.pop("dimension") == 2
    assert new.pop("drives").tolist() == [0] * 15
    new["directions"] = new.pop("cues/directions/angles")
    for name, columns in (("links", "nodes landmarks"), ("sightings", "angles information")):
        parts = [new.pop(f"cues/directions/sighting_{column}") for column in columns.split()]
        new[f"direction_{name}"] = np.column_stack(parts)
    old = arrays_in(VERSION_1)
    assert old.pop("version") == 1
    assert_same_arrays(new, old)


@pytest.mark.parametrize(
    ("path", "cues"),
    [(PLANAR_FILE, {"directions", "camera", "plan"}), (SPATIAL_FILE, {"directions", "planes"})],
    ids=["2D", "3D"],
)
def test_version_2_opens_and_saves_back_equal(tmp_path, path, cues):
    stored = arrays_in(path)
    assert all(array.size for array in stored.values())
    backend = opened(path)
    assert {cue.name for cue in backend.cues if cue.saved()} == cues
    assert_same_arrays(saved_again(backend, tmp_path), stored)


def test_a_back_end_passes_on_the_arrays_of_cues_that_it_lacks(tmp_path):
    stored = {**arrays_in(PLANAR_FILE), "cues/of_a_later_release/values": np.arange(3.0)}
    backend = backend_2d({}, read_graph(written(tmp_path / "more.polaris", stored)))
    assert_same_arrays(saved_again(backend, tmp_path), stored)


def test_a_cut_off_or_newer_file_is_refused(short_bag, tmp_path, capsys):
    path = tmp_path / "cut.polaris"
    words = "map", short_bag, "--out", tmp_path, "--set", f"map_file_name={path}"
    path.write_bytes(VERSION_1.read_bytes()[:-200])
    assert "cut off" in refusal(capsys, *words)
    written(path, {"version": np.array([VERSION + 1])})
    assert "update" in refusal(capsys, *words)


@pytest.mark.parametrize("pipeline", ["slam2d", "hybrid", "prior_map"])
def test_a_3d_graph_is_refused_by_a_2d_pipeline(short_bag, tmp_path, capsys, pipeline):
    words = "map", short_bag, "--pipeline", pipeline, "--out", tmp_path
    line = refusal(capsys, *words, "--set", f"map_file_name={SPATIAL_FILE}")
    assert f"{SPATIAL_FILE} is a 3D graph" in line
    assert "slam3d" in line


@pytest.mark.parametrize("path", [VERSION_1, PLANAR_FILE], ids=["version 1", "version 2"])
@pytest.mark.slow
def test_a_2d_graph_is_refused_by_slam3d(tmp_path, capsys, path):
    readings = iter(CloudSimulation(two_storeys(), SPARSE_LIDAR))
    write_bag(tmp_path / "bag", [next(readings) for _ in range(50)])
    words = "map", tmp_path / "bag", "--pipeline", "slam3d", "--out", tmp_path
    line = refusal(capsys, *words, "--set", f"map_file_name={path}")
    assert f"{path} is a 2D graph" in line
    assert "slam2d" in line


def outcome_of(path):
    """Whatever opens must also stand a solve."""
    try:
        backend = opened(path)
    except InputError:
        return "refused"
    backend.builder.is_solved = False
    backend.graph.needs_solve = True
    backend.optimize()
    assert np.isfinite(backend.graph.poses).all()
    return "opened"


def with_wrong_entry(array, value, random):
    wrong = array.copy()
    wrong.flat[random.integers(array.size)] = value
    return wrong


def damaged_forms(array, random):
    """The array cut short, of another shape and type, and with one entry wrong."""
    yield from (array[:-1], array[:0], array[..., None], array.astype("<i2"), np.zeros_like(array))
    values = {"f": (np.nan, 1e300, 1e20, -1e3, 0), "i": (-1, 0, 3, 2**62), "b": (False, True)}
    for value in values.get(array.dtype.kind, (0,)):
        yield with_wrong_entry(array, value, random)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("source", [VERSION_1, PLANAR_FILE, SPATIAL_FILE], ids=lambda p: p.stem)
def test_every_member_may_be_damaged(tmp_path, source):
    random = np.random.default_rng(0)
    path = tmp_path / "fuzzed.polaris"
    stored = arrays_in(source)
    outcomes = set()
    for name, array in stored.items():
        others = {key: stored[key] for key in stored if key != name}
        assert outcome_of(written(path, others)) == "refused", name
        for damaged in damaged_forms(array, random):
            outcomes.add(outcome_of(written(path, {**others, name: damaged})))
    assert outcomes == {"opened", "refused"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("source", [VERSION_1, PLANAR_FILE, SPATIAL_FILE], ids=lambda p: p.stem)
def test_any_byte_may_be_wrong(tmp_path, source):
    random = np.random.default_rng(0)
    path = tmp_path / "fuzzed.polaris"
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    outcomes = set()
    for victim in np.resize(sorted(members), 120):
        content = bytearray(members[victim])
        content[random.integers(len(content))] = random.integers(256)
        with zipfile.ZipFile(path, "w") as archive:  # with right checksums, to get past them
            for name, original in members.items():
                archive.writestr(name, bytes(content) if name == victim else original)
        outcomes.add(outcome_of(path))
    assert outcomes == {"opened", "refused"}
