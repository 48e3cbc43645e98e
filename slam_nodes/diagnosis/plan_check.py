"""Signs that a floor plan was misread."""

import numpy as np
from scipy import ndimage

from slam_nodes.diagnosis.findings import DOUBTFUL, Finding
from slam_nodes.maps.floor_plan import FloorPlan

SHORTEST_BUILDING = 4.0  # m, along its longer side
LONGEST_BUILDING = 350.0  # m
WIDEST_OPENING = 3.0  # m; a room with a wider gap in its walls is not closed
SMALLEST_ROOM = 3.0  # m²
LOOK = "Look at the picture that `polaris-slam plan` draws"


def plan_findings(plan: FloorPlan) -> list[Finding]:
    """None for a Nav2 map, which was measured and not read from a drawing."""
    if plan.grid:
        return []
    findings = []
    if size := _implausible_size(plan):
        remedy = "Check the scale: plan_resolution or plan_scale."
        findings.append(Finding("plan_size", size, remedy, DOUBTFUL))
    if _enclosed_area(plan) < SMALLEST_ROOM:
        message = "The plan's walls close no room."
        remedy = f"{LOOK}; check the scale, the page and the layers."
        findings.append(Finding("plan_no_rooms", message, remedy, DOUBTFUL))
    if plan.ink_kept < 0.5:
        message = f"Of the plan's ink, {1 - plan.ink_kept:.0%} was dropped as not being wall."
        remedy = f"{LOOK}; if walls are missing, check the scale, or draw them heavier."
        findings.append(Finding("plan_ink_dropped", message, remedy, DOUBTFUL))
    return findings


def _implausible_size(plan: FloorPlan) -> str:
    width, height = np.ptp(plan.nodes, axis=0)
    spans = f"The plan's walls span {width:.1f} × {height:.1f} m"
    if not SHORTEST_BUILDING <= max(width, height) <= LONGEST_BUILDING:
        return f"{spans}, which is unlikely for a building."
    return ""


def _enclosed_area(plan: FloorPlan) -> float:
    """The floor [m²] that a disc too wide for any opening cannot reach from outside."""
    cell = 0.2  # m
    radius = WIDEST_OPENING / 2 / cell
    margin = int(radius) + 3
    walls = ((plan.sample(cell / 2)[0][:, :2] - plan.nodes.min(axis=0)) / cell).astype(int) + margin
    is_open = np.ones(walls.max(axis=0) + margin + 1, bool)
    is_open[walls[:, 0], walls[:, 1]] = False
    clearance = ndimage.distance_transform_edt(is_open)
    labels, _ = ndimage.label(clearance > radius)
    is_inside = ndimage.distance_transform_edt(labels != labels[0, 0]) > radius + 1
    # The disc cannot reach into a corner either, but that leaves no room to stand in.
    return float((is_inside & (clearance > 0.5 / cell)).sum() * cell**2)
