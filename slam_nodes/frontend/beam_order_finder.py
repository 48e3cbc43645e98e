"""The order of a lidar's beams, for the pipelines that do no scan matching of their own."""

from slam_nodes.frontend.beam_order import BeamOrder
from slam_nodes.frontend.scan_matcher import ScanMatcher
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.sensors.sweep import Sweep


class BeamOrderFinder:
    """Finds the beam order by matching the sweeps of the first few turns, and applies it."""

    def __init__(self) -> None:
        self.order = BeamOrder()
        self._straight: Sweep | None = None  # the last before a turn, which no order skews
        self._matcher: ScanMatcher | None = None
        self._matched = 0  # sweeps in which the odometry turned
        self._matched_blind = 0  # sweeps without odometry, which may or may not be of a turn

    @property
    def is_done(self) -> bool:
        """Whether the order is known, or so many sweeps left it open that matching cannot tell."""
        return self.order.is_known or self._matched >= 300 or self._matched_blind >= 3000

    def process(self, sweep: Sweep) -> Sweep:
        """The sweep in the order that now seems right; deskewed, if there is odometry."""
        if sweep.if_reversed is None:
            self._straight = sweep
            self._matcher = None
            return sweep
        if not self.is_done:
            is_blind = sweep.delays is not None
            if self._matcher is None:
                config = ScanConfig(use_odometry=not is_blind)
                self._matcher = ScanMatcher(config, KeyframeConfig(), self.order)
                if self._straight:
                    self._matcher.process(self._straight)
            self._matcher.process(sweep)
            self._matched += not is_blind
            self._matched_blind += is_blind
        return sweep.if_reversed() if self.order.seems_reversed else sweep
