"""polaris-slam eval"""

import argparse
import json
from pathlib import Path

from slam_nodes.cli import evaluate_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("estimate", type=Path, help="a TUM trajectory, or a .json line map")
    parser.add_argument(
        "reference", type=Path, help="a TUM trajectory or .relations file; a line map or floor plan"
    )
    parser.add_argument("--no-align", action="store_true", help="both are in the same frame")
    parser.add_argument(
        "--delta", type=int, default=1, metavar="N", help="poses that an RPE step spans (1)"
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    evaluate_lines.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    if evaluate_lines.is_line_map(arguments.estimate):
        figures = evaluate_lines.figures(arguments)
    else:
        evaluate_lines.refuse_options(arguments)
        figures = _trajectory_figures(arguments)
    if arguments.json:
        print(json.dumps(figures))
    else:
        for name, value in figures.items():
            print(f"{name:24}{value:.{0 if isinstance(value, int) else 4}f}")


def _trajectory_figures(arguments: argparse.Namespace) -> dict[str, float]:
    from slam_nodes.io.tum import read_relations, read_trajectory

    estimate = read_trajectory(arguments.estimate)
    from slam_nodes.evaluation import metrics  # slow to import, so a refusal comes first

    if ".relations" in arguments.reference.suffixes:
        errors = metrics.relation_errors(estimate, read_relations(arguments.reference))
        return {
            "coverage": errors.coverage,
            "relation_mean_m": float(errors.metres.mean()),
            "relation_mean_deg": float(errors.degrees.mean()),
        }
    reference = read_trajectory(arguments.reference)
    absolute = metrics.absolute_errors(estimate, reference, align=not arguments.no_align)
    relative = metrics.relative_errors(estimate, reference, arguments.delta)
    return {
        "coverage": absolute.coverage,
        "ate_rmse_m": metrics.rms(absolute.metres),
        "ate_rmse_deg": metrics.rms(absolute.degrees),
        "rpe_rmse_m": metrics.rms(relative.metres),
        "rpe_rmse_deg": metrics.rms(relative.degrees),
    }
