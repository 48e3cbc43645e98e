"""A floor plan or a Nav2 map, for the localiser. A view is surfels (N, 4).

Either may be rough, so its search samples poses and scores them leniently.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from slam_nodes.arrays import Floats, at_most
from slam_nodes.graph.spaces import PLANAR
from slam_nodes.localization.known_map import Check, Window
from slam_nodes.localization.known_scans import check_view, search_window
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.grid_walls import grid_surfels
from slam_nodes.maps.ndt import ndt_cells
from slam_nodes.maps.plan_grid import plan_grid
from slam_nodes.maps.score_field import ScoreField
from slam_nodes.maps.sight_grid import SightGrid
from slam_nodes.maps.surfels import SurfelMap, merge
from slam_nodes.matching.global_search import GlobalSearch

# m between the samples of a plan's walls that scans are scored against.
WALL_SPACING = 0.1


class KnownPlan:
    space = PLANAR
    stride = 1
    is_whole = True

    def __init__(self, plan: FloorPlan, random: np.random.Generator) -> None:
        self._plan = plan
        self._random = random
        measured = grid_surfels(plan.grid) if plan.grid else np.empty((0, 4))
        self._surfels = measured if len(measured) else plan.sample(WALL_SPACING)[0]
        self.field = ScoreField(self._surfels)
        self.is_drawn = plan.grid is None  # so it lacks the furniture, and its sizes are rough
        self.stretch = 0.15 if self.is_drawn else 0.03

    @cached_property
    def walls(self) -> SurfelMap:
        return merge([self._surfels], np.zeros((1, 3)))

    def check(self, view: Floats, guess: Floats) -> Check:
        check = check_view(self.walls, self._sight, view, guess, 0.3 if self.is_drawn else 0.2)
        if self._sight.is_known(check.pose[:2]):
            return check
        # Unlike a graph, such a map does not grow, so the robot is expected within it.
        return replace(check, contradicted=1 - check.confirmed)

    def search(
        self, views: Sequence[Floats], offsets: Floats, window: Window | None
    ) -> list[Floats]:
        surfels = merge(views, offsets).surfels
        if window:
            return search_window(self.walls, surfels, window)
        cells = at_most(ndt_cells(surfels).surfels, 250)
        if not len(cells):
            return []
        places = GlobalSearch(self.walls, self.field, self._random).search(cells)
        return [place.pose for place in places if place.score > 0.75 * places[0].score]

    @cached_property
    def _sight(self) -> SightGrid:
        if grid := self._plan.grid:
            return SightGrid(grid, slack=0.25)
        return SightGrid(plan_grid(self._plan, 0.1), slack=0.5, shows_furniture=False)
