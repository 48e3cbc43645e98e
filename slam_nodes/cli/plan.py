"""polaris-slam plan"""

import argparse
import sys
from pathlib import Path

from slam_nodes.cli import options
from slam_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="PNG, JPEG, PGM, DXF, or a Nav2 map's YAML file")
    options.add_plan_resolution(parser)
    parser.add_argument(
        "--out", type=Path, metavar="PNG", help="default: FILE.walls.png in the current folder"
    )


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from slam_nodes.evaluation.plan_pictures import write_found
    from slam_nodes.io.files import require_writable_folder
    from slam_nodes.io.plans.picture import read_picture
    from slam_nodes.io.plans.reader import is_picture, read_plan

    source = arguments.file
    resolution = arguments.plan_resolution
    plan = read_plan(source, resolution)
    out = arguments.out or Path(f"{source.stem}.walls.png")
    if out.suffix.lower() != ".png" or out.resolve() == source.resolve():
        raise InputError(f"--out is {out}; name a PNG file other than the plan.")
    require_writable_folder(out.parent)
    under = None
    if is_picture(source):
        picture = read_picture(source)[0][..., ::-1]
        under = picture, resolution * np.array([0, picture.shape[1], 0, picture.shape[0]])
    write_found(out, plan, source.name, under)
    for warning in plan.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    width, height = np.ptp(plan.nodes, axis=0)
    print(
        f"Found {len(plan.nodes)} wall faces and {len(plan.corner_nodes)} corners "
        f"over {width:.1f} × {height:.1f} m. The picture is {out}"
    )
