"""From a scan to its directions."""

import numpy as np
from made_sweeps import polar_sweep

from slam_nodes.features.lines import LineConfig, extract_lines
from slam_nodes.frontend.dlmark_detector import DetectorConfig, DlmarkDetector


def test_a_curved_wall_gives_no_direction():
    bearings = np.linspace(-0.6, 0.6, 300)
    curved, straight = (
        polar_sweep(bearings, np.full(300, 15.0)),
        polar_sweep(bearings, 15 / np.cos(bearings)),
    )
    detector = DlmarkDetector(DetectorConfig())
    assert extract_lines(curved, LineConfig()).lengths.max() > 2  # long enough to count
    assert len(detector.process(curved).weights) == 0
    assert len(detector.process(straight).weights) == 1
