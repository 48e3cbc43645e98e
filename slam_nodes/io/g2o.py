"""Pose graphs in g2o's text format: planar poses with point landmarks, or poses in space."""

import bz2
import gzip
import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.errors import InputError
from slam_nodes.geometry import se2, se3
from slam_nodes.graph.factors.poses import PointLandmark2, RelativePose2, RelativePose3
from slam_nodes.graph.solver.initialization import chain_poses
from slam_nodes.graph.variables import SE2, SE3, Euclidean, Variables
from slam_nodes.io.files import atomic_write, has_more_lines, text_rows

# How many ids and how many numbers follow each tag.
_LAYOUTS = {
    "VERTEX_SE2": (1, 3),
    "VERTEX_XY": (1, 2),
    "VERTEX_SE3:QUAT": (1, 7),
    "EDGE_SE2": (2, 3 + 6),
    "EDGE_SE2_XY": (2, 2 + 3),
    "EDGE_SE3:QUAT": (2, 7 + 21),
    "FIX": (1, 0),
}
# The tags of each space. A pose's and an edge's come first.
_TAGS_2D = ("VERTEX_SE2", "EDGE_SE2", "VERTEX_XY", "EDGE_SE2_XY")
_TAGS_3D = ("VERTEX_SE3:QUAT", "EDGE_SE3:QUAT")


@dataclass(frozen=True, eq=False)
class G2oGraph:
    """A g2o file's content.

    The factors index `poses` and `points`; the ids (N,) are what the file calls those.
    """

    pose_ids: Ints
    poses: Variables
    edges: RelativePose2 | RelativePose3
    point_ids: Ints
    points: Variables
    sightings: PointLandmark2

    @property
    def variables(self) -> dict[str, Variables]:
        return {"poses": self.poses, "points": self.points}


MAX_MAGNITUDE = 1e30  # of a number in the file; products of several such still fit a float


class _Records:
    """All the lines of a file that have one tag."""

    def __init__(self, path: Path, tag: str) -> None:
        self._path = path
        self._tag = tag
        self._id_count, self._number_count = _LAYOUTS[tag]
        self._ids = array("Q")
        self._numbers = array("d")
        self.lines = array("q")

    @property
    def ids(self) -> Ints:
        return np.array(self._ids, dtype=np.uint64).reshape(-1, self._id_count)

    @property
    def numbers(self) -> Floats:
        return np.array(self._numbers).reshape(-1, self._number_count)

    def add(self, line: int, words: list[str]) -> None:
        self.lines.append(line)
        expected = self._id_count + self._number_count
        if len(words) != expected:
            raise self._error(
                -1, f"{self._tag} takes {expected} values, not {len(words)}; repair the line"
            )
        self._ids.extend(map(self._id, words[: self._id_count]))
        self._numbers.extend(map(self._number, words[self._id_count :]))

    def refuse(self, is_bad: Bools, complaint: str) -> None:
        """Stop at the first record for which `is_bad` (N,) holds."""
        if is_bad.any():
            raise self._error(int(np.argmax(is_bad)), complaint)

    def _error(self, record: int, complaint: str) -> InputError:
        return InputError(f"{self._path}, line {self.lines[record]}: {complaint}.")

    def _id(self, word: str) -> int:
        max_id = 2**64 - 1  # GTSAM's keys use all 64 bits
        if word.isdecimal() and len(word) <= len(str(max_id)) and int(word) <= max_id:
            return int(word)
        raise self._error(-1, f"{word[:30]!r} is no id; use a whole number from 0 to 2^64 - 1")

    def _number(self, word: str) -> float:
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if not abs(value) <= MAX_MAGNITUDE:
            raise self._error(
                -1,
                f"{word[:30]!r} is not a number within {MAX_MAGNITUDE:g} of zero; "
                "write a finite one, with a decimal point",
            )
        return value


def read_g2o(path: Path) -> G2oGraph:
    """Read a plain or compressed file. A vertex that only edges mention gets a value from them."""
    records = _parse(path)
    is_3d = any(records[tag].lines for tag in _TAGS_3D)
    for tag in _TAGS_2D if is_3d else ():
        records[tag].refuse(
            np.ones(len(records[tag].lines), dtype=bool),
            f"{tag} is planar, but the file also has SE3 records; split it in two",
        )
    vertices, links = (records[tag] for tag in (_TAGS_3D if is_3d else _TAGS_2D[:2]))
    marks = records["VERTEX_XY"]
    views = records["EDGE_SE2_XY"]
    fixes = records["FIX"]

    pose_ids = np.unique(np.concatenate([vertices.ids[:, 0], links.ids.ravel(), views.ids[:, 0]]))
    point_ids = np.unique(np.concatenate([marks.ids[:, 0], views.ids[:, 1]]))
    if not len(pose_ids):
        raise InputError(f"{path} holds no poses; give a file with VERTEX or EDGE lines.")
    _check_ids(records, pose_ids, point_ids)

    first, second = np.searchsorted(pose_ids, links.ids).T
    edges: RelativePose2 | RelativePose3
    if is_3d:
        edges = RelativePose3(first, second, _poses_3d(links), _information(links, 6))
        poses = np.tile(np.eye(4), (len(pose_ids), 1, 1))
        given = _poses_3d(vertices)
    else:
        edges = RelativePose2(first, second, links.numbers[:, :3], _information(links, 3))
        poses = np.zeros((len(pose_ids), 3))
        given = vertices.numbers
    known = np.searchsorted(pose_ids, vertices.ids[:, 0])
    poses[known] = given
    if len(known) < len(poses):
        poses = chain_poses(poses, known, edges)

    sightings = PointLandmark2(
        np.searchsorted(pose_ids, views.ids[:, 0]),
        np.searchsorted(point_ids, views.ids[:, 1]),
        views.numbers[:, :2],
        _information(views, 2),
    )
    points = np.zeros((len(point_ids), 2))
    if not is_3d:
        points[sightings.point] = se2.apply(poses[sightings.pose], sightings.measured)
        points[np.searchsorted(point_ids, marks.ids[:, 0])] = marks.numbers

    return G2oGraph(
        pose_ids,
        Variables(SE3 if is_3d else SE2, poses, np.flatnonzero(np.isin(pose_ids, fixes.ids))),
        edges,
        point_ids,
        Variables(Euclidean(2), points, np.flatnonzero(np.isin(point_ids, fixes.ids))),
        sightings,
    )


MAX_RECORDS = 2_000_000  # a longer file is refused, which bounds the memory
MAX_LINES = 2_000_000  # the same limit, as far as it can be checked without parsing


def _parse(path: Path) -> dict[str, _Records]:
    if has_more_lines(path, MAX_LINES):
        raise InputError(f"{path} has over {MAX_LINES:,} lines; split or thin the graph.")
    records = {tag: _Records(path, tag) for tag in _LAYOUTS}
    count = 0
    for line, (tag, *words) in text_rows(path):
        if tag not in records:
            raise InputError(
                f"{path}, line {line}: {tag[:30]!r} is not a supported record; "
                f"remove the line or use one of {', '.join(_LAYOUTS)}."
            )
        for values in [[word] for word in words] if tag == "FIX" and words else [words]:
            records[tag].add(line, values)
            count += 1
        if count > MAX_RECORDS:
            raise InputError(
                f"{path}, line {line}: more than {MAX_RECORDS:,} records; split or thin the graph."
            )
    return records


def _check_ids(records: dict[str, _Records], pose_ids: Ints, point_ids: Ints) -> None:
    for tag, rows in records.items():
        ids = rows.ids
        if tag.startswith("VERTEX"):
            is_repeat = np.ones(len(ids), dtype=bool)
            is_repeat[np.unique(ids[:, 0], return_index=True)[1]] = False
            rows.refuse(is_repeat, "an earlier vertex has this id; remove or renumber one")
        if tag.startswith("EDGE"):
            rows.refuse(ids[:, 0] == ids[:, 1], "the edge joins a vertex to itself; remove it")
        if tag.endswith("XY"):
            rows.refuse(
                np.isin(ids[:, -1], pose_ids), "a pose has this landmark's id; renumber one"
            )
        if tag == "FIX":
            exists = np.isin(ids[:, 0], pose_ids) | np.isin(ids[:, 0], point_ids)
            rows.refuse(~exists, "FIX names a vertex that does not exist; correct the id")


def _poses_3d(records: _Records) -> Floats:
    numbers = records.numbers
    tolerance = 0.05  # by which a quaternion's length may differ from 1
    records.refuse(
        abs(np.linalg.norm(numbers[:, 3:7], axis=1) - 1) > tolerance,
        "the quaternion's length is not 1; write x y z, then a unit qx qy qz qw",
    )
    return se3.from_position_quaternion(numbers[:, :3], numbers[:, 3:7])


def _information(records: _Records, size: int) -> Floats:
    """The matrices (N, size, size) whose upper triangles end the records."""
    rows, columns = np.triu_indices(size)
    matrices = np.zeros((len(records.lines), size, size))
    matrices[:, rows, columns] = matrices[:, columns, rows] = records.numbers[:, -len(rows) :]
    # Scaled to a unit diagonal, so that a stiff axis cannot hide a fault in a soft one.
    scales = np.sqrt(np.maximum(abs(np.diagonal(matrices, axis1=1, axis2=2)), 1 / MAX_MAGNITUDE))
    rounding = 1e-4  # how far printing with six digits may push a scaled eigenvalue below zero
    records.refuse(
        np.linalg.eigvalsh(matrices / scales[:, :, None] / scales[:, None, :])[:, 0] < -rounding,
        "the information matrix is not positive semi-definite; write its upper triangle row by row",
    )
    return matrices


def write_g2o(path: Path, graph: G2oGraph) -> None:
    """Write the graph whole or not at all, compressed if the name ends in .gz or .bz2."""
    content = "".join(_lines(graph)).encode()
    if path.suffix.lower() == ".gz":
        content = gzip.compress(content, compresslevel=6, mtime=0)
    elif path.suffix.lower() == ".bz2":
        content = bz2.compress(content)
    with atomic_write(path) as stream:
        stream.write(content)


def _lines(graph: G2oGraph) -> Iterator[str]:
    edges = graph.edges
    views = graph.sightings
    pose_ids = graph.pose_ids
    point_ids = graph.point_ids
    vertex_tag, edge_tag = _TAGS_2D[:2]
    poses = graph.poses.values
    measured = edges.measured
    if isinstance(edges, RelativePose3):
        vertex_tag, edge_tag = _TAGS_3D
        poses, measured = (np.hstack(se3.to_position_quaternion(x)) for x in (poses, measured))

    yield from _format(vertex_tag, [pose_ids], poses)
    yield from _format("VERTEX_XY", [point_ids], graph.points.values)
    yield from _format(
        edge_tag,
        [pose_ids[edges.first], pose_ids[edges.second]],
        np.hstack([measured, _upper_triangles(edges.information)]),
    )
    yield from _format(
        "EDGE_SE2_XY",
        [pose_ids[views.pose], point_ids[views.point]],
        np.hstack([views.measured, _upper_triangles(views.information)]),
    )
    for ids, members in (pose_ids, graph.poses), (point_ids, graph.points):
        yield from (f"FIX {ids[index]}\n" for index in members.fixed)


def _upper_triangles(matrices: Floats) -> Floats:
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[:, rows, columns]


def _format(tag: str, ids: list[Ints], numbers: Floats) -> Iterator[str]:
    for names, values in zip(np.column_stack(ids), numbers, strict=True):
        yield " ".join([tag, *map(repr, names.tolist() + values.tolist())]) + "\n"
