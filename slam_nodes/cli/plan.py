"""polaris-slam plan"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from slam_nodes.cli import options
from slam_nodes.errors import InputError

if TYPE_CHECKING:
    from slam_nodes.io.plans.layers import Layer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, help="a picture, PDF, SVG or DXF, or a Nav2 map's YAML file"
    )
    options.add_plan_resolution(parser)
    options.add_plan_reading(parser)
    options.add_settings(parser)
    parser.add_argument(
        "--out", type=Path, metavar="PNG", help="default: FILE.walls.png in the current folder"
    )


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from slam_nodes.diagnosis.findings import described
    from slam_nodes.diagnosis.plan_check import plan_findings
    from slam_nodes.evaluation.plan_pictures import write_found
    from slam_nodes.io.files import require_writable_folder
    from slam_nodes.io.plans import reader
    from slam_nodes.maps.plan_settings import PlanFileConfig

    path = arguments.file
    out = arguments.out or Path(f"{path.stem}.walls.png")
    if out.suffix.lower() != ".png" or out.resolve() == path.resolve():
        raise InputError(f"--out is {out}; name a PNG file other than the plan.")
    reader.require_resolution(arguments.plan_resolution)
    arguments.input = path
    values = options.read_values(arguments, ["prior_map_localizer"], only=[PlanFileConfig])
    config = PlanFileConfig.pick({**values, **options.plan_values(arguments)})
    reading = left_out = None
    if reader.is_nav2_map(path):
        plan = reader.read_plan(path, config=config)
    else:
        source = reader.open_plan(path, config)
        _print_layers(source.layers)  # also if no walls are found, so that others can be chosen
        unit = reader.required_unit(source)
        reading = reader.read_walls(source, unit)
        plan = reading.plan
        left_out = source.left_out(unit)
    require_writable_folder(out.parent)
    write_found(out, plan, path.name.encode(errors="replace").decode(), reading, left_out)
    for warning in plan.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    width, height = np.ptp(plan.nodes, axis=0)
    print(
        f"Found {len(plan.nodes)} wall faces and {len(plan.corner_nodes)} corners "
        f"over {width:.1f} × {height:.1f} m. The picture is {out}"
    )
    for finding in plan_findings(plan):
        print(described(finding))


def _print_layers(layers: "list[Layer]") -> None:
    rows = [("layer", "used", "holds")] if layers else []
    for layer in layers:
        name = "".join(letter if letter.isprintable() else "?" for letter in layer.name)
        contents = ", ".join(f"{count} {kind}" for kind, count in layer.contents.most_common())
        rows.append((name, f"{'yes' if layer.is_used else 'no'}: {layer.reason}", contents))
    for name, use, contents in rows:
        name_width, use_width = (max(len(row[column]) for row in rows) for column in (0, 1))
        print(f"{name:{name_width}}  {use:{use_width}}  {contents}")
