"""The strokes of a DXF drawing that may be walls."""

import io
import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.io.files import require_file, text_lines

# Metres for each value of $INSUNITS that a building may be drawn in.
UNITS = {1: 0.0254, 2: 0.3048, 4: 0.001, 5: 0.01, 6: 1.0, 10: 0.9144, 14: 0.1, 21: 1200 / 3937}


def read_strokes(path: Path, unit: float | None) -> Floats:
    """Segments (N, 2, 2) [m]. `unit` [m] takes the place of the drawing's own."""
    require_file(path)
    max_bytes = 50_000_000
    if path.stat().st_size > max_bytes:
        raise InputError(f"{path} has over {max_bytes:,} bytes; export the walls alone.")
    logging.getLogger("ezdxf").setLevel(logging.CRITICAL)
    try:
        drawing = _load(path)
        if not (unit := unit or UNITS.get(drawing.header.get("$INSUNITS", 0))):
            raise InputError(
                f"{path} names no unit; give metres per drawing unit with --plan-resolution, "
                "or the setting plan_resolution."
            )
        return _strokes(drawing, unit, path)
    except InputError:
        raise
    except Exception:  # ezdxf meets a damaged file with errors of many types
        raise InputError(f"{path} is damaged or is no DXF file; export it again.") from None


def _load(path: Path) -> Any:
    from ezdxf.filemanagement import read, readfile

    with path.open("rb") as stream:
        if stream.read(18) == b"AutoCAD Binary DXF":
            return readfile(path)
    # Only labels need the drawing's code page, and they are dropped.
    text = "".join(line.rstrip() + "\n" for _, line in text_lines(path)).replace("\ufeff", "")
    return read(io.StringIO(text.lstrip()))


DOOR_RADIUS = 1.5  # m; a smaller arc is a door's swing


def _strokes(drawing: Any, unit: float, path: Path) -> Floats:
    from ezdxf.path import make_path

    hidden = {one.dxf.name.lower() for one in drawing.layers if one.is_off() or one.is_frozen()}
    strokes = [np.empty((0, 2, 2))]
    leaves = []
    max_entities = 200_000  # with blocks expanded
    curve_error = 0.01  # m by which a curve's segments may stray from it
    max_curve = 1e4  # m; a longer curve would be cut into too many segments
    for count, entity in enumerate(_expanded(drawing.modelspace(), hidden, 0)):
        if count > max_entities:
            raise InputError(f"{path} has over {max_entities:,} entities; export the walls alone.")
        if entity is None:
            continue
        if entity.dxftype() == "ARC" and entity.dxf.radius * unit < DOOR_RADIUS:
            hinge = entity.ocs().to_wcs(entity.dxf.center)
            leaves += [(*hinge.vec2, *end.vec2) for end in (entity.start_point, entity.end_point)]
        elif len(curve := make_path(entity)):
            extent = max((p - curve.start).magnitude for p in curve.control_vertices()) * unit
            if not extent < max_curve:
                raise InputError(f"{path} has a line of over {max_curve:g} m; check its unit.")
            points = np.array([(p.x, p.y) for p in curve.flattening(curve_error / unit)])
            strokes.append(np.stack([points[:-1], points[1:]], axis=1))
    return _without_leaves(np.concatenate(strokes) * unit, np.reshape(leaves, (-1, 2, 2)) * unit)


def _without_leaves(segments: Floats, radii: Floats) -> Floats:
    """A door's leaf is short, and runs from an end of its arc towards the hinge."""
    if not len(radii) or not len(segments):
        return segments
    tips = cKDTree(radii[:, 1])
    is_leaf = np.zeros(len(segments), bool)
    leaf_gap = 0.15  # m between the tip of a door's leaf and its arc
    radial = 0.8  # least cosine between the leaf and that radius of the arc
    for ends in (segments, segments[:, ::-1]):
        gaps, nearest = tips.query(ends[:, 1])
        along = ends[:, 1] - ends[:, 0]
        radius = radii[nearest, 1] - radii[nearest, 0]
        length = np.hypot(*along.T)
        is_radial = (along * radius).sum(axis=1) > radial * length * np.hypot(*radius.T)
        is_leaf |= (gaps < leaf_gap) & is_radial & (length < DOOR_RADIUS)
    return segments[~is_leaf]


CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE")  # entities that draw a stroke
GROUPS = ("INSERT", "LWPOLYLINE", "POLYLINE", "MLINE")  # entities made of others
# Layers and blocks with such names are left out.
NOT_WALLS = re.compile(r"door|furn|text|anno|dim|symb|grid|defpoints", re.IGNORECASE)


def _expanded(entities: Iterable[Any], hidden: set[str], depth: int) -> Iterator[Any]:
    """Each curve, and None for every other entity, so that all can be counted."""
    max_nesting = 16  # blocks within blocks; a block may hold itself
    if depth > max_nesting:
        raise RecursionError
    for entity in entities:
        kind = entity.dxftype()
        layer = entity.dxf.layer if kind in CURVES + GROUPS else ""
        name = entity.dxf.name if kind == "INSERT" else ""
        is_wanted = layer.lower() not in hidden and not NOT_WALLS.search(f"{layer} {name}")
        yield entity if is_wanted and kind in CURVES else None
        if is_wanted and kind in GROUPS:
            yield from _expanded(entity.virtual_entities(), hidden, depth + 1)
