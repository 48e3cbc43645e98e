"""How well walls are told from the rest of a plan, and its scale is found from a drive."""

import json
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import ezdxf
import numpy as np
import svgelements
from ezdxf.path import make_path

from benchmarks.measuring import DATA, ROOT, section
from slam_nodes.evaluation.plan_scores import TOLERANCE, KnownWalls, score_reading
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.localization.plan_localizer import PlanConfig
from slam_nodes.pipelines.offline import MapResult
from slam_nodes.runs.examination import examined
from slam_nodes.runs.plan_files import survey_pipeline
from slam_nodes.runs.plan_scale import NoFitError, PlanScale
from slam_nodes.simulation.buildings import polyline
from slam_nodes.simulation.furnished_plans import STYLES, furnished_plan

PICTURES = {"rmf-office.png": 0.00846, "rmf-clinic.png": 0.0269, "f2b.png": 0.014}
# Each drawing's unit, and the ends of the names of its own wall layers.
DRAWINGS = {
    "ceco.dxf": (1.0, ("wall high", "wall low")),
    "jscad-floorplan.dxf": (0.0254, ("$A-WALL",)),
}
F5_UNIT = 0.025  # m; it states none, and this makes its doorways 0.9 m wide
SEEDS = range(100, 106)
# Each log's plan, its pixel [m], and the start in it [m].
LOGS = {
    "orebro": ("orebro.jpg", 0.0364, (44.29, 70.27)),
    "intel": ("intel-layout.png", 0.0432, (7.65, 11.72)),
    "fr079": ("fr079-layout.png", 0.06, (30.3, 13.9)),
}


@dataclass(frozen=True)
class Case:
    name: str
    path: Path
    resolution: float | None
    known: KnownWalls


def traced_pictures() -> Iterator[Case]:
    traced = json.loads((ROOT / "benchmarks/traced_walls.json").read_text(encoding="utf-8"))
    for name, pixel in PICTURES.items():
        path = DATA / "plans" / name
        corner = np.array([0, len(cv2.imread(str(path)))])
        middles = []
        thicknesses = []
        for thickness, *points in traced[name]["walls"]:
            middles.append(polyline(*(corner + np.reshape(points, (-1, 2)) * (1, -1)) * pixel))
            thicknesses += [thickness * pixel] * len(middles[-1])
        doorways = (corner + np.array(traced[name]["doorways"]) * (1, -1)) * pixel
        known = KnownWalls(np.concatenate(middles), np.array(thicknesses), doorways)
        yield Case(name, path, pixel, known)


def _lines(chains: list[np.ndarray]) -> KnownWalls:
    middles = np.concatenate([polyline(*chain) for chain in chains])
    return KnownWalls(middles, np.zeros(len(middles)))


def drawings(scratch: Path) -> Iterator[Case]:
    for name, (unit, wall_layers) in DRAWINGS.items():
        drawing = ezdxf.readfile(DATA / "plans" / name)
        walls = [one for one in drawing.modelspace() if one.dxf.layer.endswith(wall_layers)]
        curves = [make_path(wall).flattening(0.01 / unit) for wall in walls]
        known = _lines([unit * np.array([(p.x, p.y) for p in curve]) for curve in curves])
        yield Case(name, DATA / "plans" / name, None, known)
        for entity in drawing.entitydb.values():
            if entity.dxf.is_supported("linetype") and entity.dxf.hasattr("layer"):
                if entity.dxf.linetype.upper() == "BYLAYER" and entity.dxf.layer in drawing.layers:
                    entity.dxf.linetype = drawing.layers.get(entity.dxf.layer).dxf.linetype
                entity.dxf.layer = "0"
        drawing.saveas(scratch / name)
        yield Case(f"{name}, all on one layer", scratch / name, unit, known)
    page = svgelements.SVG.parse(DATA / "plans/F5_layout.svg")
    paths = [one for one in page.elements() if isinstance(one, svgelements.Path)]
    pieces = [piece for path in paths if path.stroke.value is not None for piece in path]
    ends = [np.array([(*piece.start,), (*piece.end,)]) for piece in pieces if piece.length()]
    known = _lines([(pair * (1, -1) + (0, page.height)) * F5_UNIT for pair in ends])
    yield Case("F5_layout.svg", DATA / "plans/F5_layout.svg", F5_UNIT, known)


def generated(style: str, seed: int, scratch: Path) -> Case:
    drawn = furnished_plan(style, seed)
    path = scratch / f"{style}-{seed}.png"
    cv2.imwrite(str(path), drawn.picture)
    return Case(path.stem, path, drawn.pixel, drawn.known)


def _row(name: str, cases: list[Case]) -> tuple[str, ...]:
    started = time.process_time()
    plans = [read_plan(case.path, case.resolution) for case in cases]
    seconds = (time.process_time() - started) / len(cases)
    scores = [score_reading(plan, case.known) for plan, case in zip(plans, cases, strict=True)]
    shares = [[score.precision for score in scores], [score.recall for score in scores]]
    cells = [f"{np.mean(s):.1%}" + (f" ({min(s):.1%})" if len(s) > 1 else "") for s in shares]
    doorways = sum(len(case.known.doorways) for case in cases)
    opened = f"{sum(score.open_doorways for score in scores)} of {doorways}" if doorways else ""
    return name, *cells, opened, f"{seconds:.1f}"


def scale_from_the_drive() -> str:
    rows = []
    for log, (name, pixel, start) in LOGS.items():
        pipeline = survey_pipeline({})
        pipeline.assume(examined(_recording(log), {}, threading.Event())[1])
        for _, reading in _recording(log):
            pipeline.process(reading)
        survey = pipeline.finish()
        started = time.process_time()
        cells = [_found(survey, name, factor * pixel, pixel, start) for factor in (0, 0.5, 2)]
        seconds = (time.process_time() - started) / len(cells)
        others = [other for other, _, _ in LOGS.values() if other != name]
        refused = sum(_found(survey, other, 0, pixel, start) == "refused" for other in others)
        rows.append((log, *cells, f"{refused} of {len(others)}", f"{seconds:.0f}"))
    return section(
        "Scale and start from the drive",
        "No start is given. Each cell has the error of the scale, and the distance of the start, "
        "from those that come with the data. The other logs' plans are offered without a scale. "
        "The time is for reading and searching, without the mapping.",
        "log | no scale given | half | double | other plans refused | CPU s",
        rows,
    )


def _recording(log: str) -> Any:
    return open_recording(DATA / f"laser/{log}.clf.gz", RecordingConfig())


def _found(
    survey: MapResult, name: str, given: float, pixel: float, start: tuple[float, float]
) -> str:
    config = PlanConfig(plan=str(DATA / "plans" / name), plan_resolution=given)
    try:
        found = PlanScale(config).found_in(survey)
    except NoFitError:
        return "refused"
    # In the picture's pixels, so that the scale's error does not count twice.
    gap = np.hypot(*(np.array(found.start[:2]) * pixel / found.resolution - start))
    return f"{found.resolution / pixel - 1:+.1%}, {gap:.2f} m"


def walls_and_the_rest() -> str:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        rows = [_row(case.name, [case]) for case in (*traced_pictures(), *drawings(scratch))]
        for style in STYLES:
            cases = [generated(style, seed, scratch) for seed in SEEDS]
            rows.append(_row(f"generated, {style} walls", cases))
    return section(
        "Walls told from the rest",
        f"Precision is the share of the faces read that lie within {TOLERANCE} m of a known wall, "
        "and recall the share of the known walls that have such a face, both by length. The "
        "pictures' walls are model-labelled (`benchmarks/traced_walls.json`), and the rules were "
        "developed on them. A drawing's walls are its own wall layers, so its plain row only "
        f"checks the choice of layers. Generated plans are furnished offices: the mean of "
        f"{len(SEEDS)}, and the worst.",
        "plan | precision | recall | doorways open | CPU s",
        rows,
    )


def report() -> str:
    return f"{walls_and_the_rest()}\n\n{scale_from_the_drive()}"


if __name__ == "__main__":
    print(report())
