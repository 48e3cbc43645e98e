"""Optimise a g2o pose graph."""

import argparse
from dataclasses import replace
from pathlib import Path

from slam_nodes.errors import InputError

_HUBER_THRESHOLD = 1.345  # standard deviations; the customary value, and GTSAM's
_DCS_PHI = 10.0  # about the squared error that 98% of true planar edges stay under


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", type=Path, metavar="GRAPH.g2o", help="plain, gzip or bzip2")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="where to write the result (default: GRAPH.optimized.g2o in the current folder)",
    )
    parser.add_argument(
        "--kernel",
        choices=("none", "huber", "dcs"),
        default="none",
        help="robust kernel for loop and landmark edges; dcs rejects false ones (default: none)",
    )
    parser.add_argument(
        "--rotation-error",
        choices=("angle", "quaternion"),
        default="angle",
        help="what a 3D edge's information weighs: the rotation vector, as in GTSAM, "
        "or the quaternion's vector part, as in g2o (default: angle)",
    )
    parser.add_argument(
        "--max-iterations", type=int, default=200, metavar="N", help="(default: %(default)s)"
    )


def run(arguments: argparse.Namespace) -> None:
    from slam_nodes.graph.cold_start import solve_cold
    from slam_nodes.graph.factors.kernels import DynamicCovarianceScaling, Huber, Kernel
    from slam_nodes.graph.factors.poses import RelativePose3
    from slam_nodes.io.files import require_writable_folder
    from slam_nodes.io.g2o import read_g2o, write_g2o
    from slam_nodes.io.overwriting import G2O, require_replaceable

    if arguments.max_iterations < 1:
        raise InputError(f"--max-iterations is {arguments.max_iterations}; give 1 or more.")
    graph = read_g2o(arguments.graph)
    out = arguments.out or _default_output(arguments.graph)
    require_writable_folder(out.parent)
    require_replaceable(out, G2O)

    edges = graph.edges
    if arguments.rotation_error == "quaternion" and isinstance(edges, RelativePose3):
        information = edges.information.copy()
        information[:, 3:, :] /= 2  # a small turn's quaternion holds half its angle
        information[:, :, 3:] /= 2
        edges = replace(edges, information=information)
    kernels: dict[str, Kernel | None] = {
        "none": None,
        "huber": Huber(_HUBER_THRESHOLD),
        "dcs": DynamicCovarianceScaling(_DCS_PHI),
    }
    print(
        f"{len(graph.pose_ids):,} poses, {len(graph.point_ids):,} landmarks, "
        f"{len(edges.first) + len(graph.sightings.pose):,} edges",
        flush=True,
    )
    solution = solve_cold(
        graph.variables, edges, graph.sightings, kernels[arguments.kernel], arguments.max_iterations
    )
    solved = solution.variables
    write_g2o(out, replace(graph, poses=solved["poses"], points=solved["points"]))
    print(f"initial cost {solution.initial_cost:.6g}")
    print(f"final cost   {solution.cost:.6g} after {solution.iterations} iteration(s)")
    if not solution.converged:
        print("not converged: raise --max-iterations, or look for false edges with --kernel dcs")
    print(f"wrote {out}")


def _default_output(graph: Path) -> Path:
    name = graph.name.removesuffix(".gz").removesuffix(".bz2").removesuffix(".g2o")
    return Path(f"{name}.optimized.g2o")
