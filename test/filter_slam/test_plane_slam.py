"""The stage of plane_slam, among planes whose places are known."""

import numpy as np
import pytest
from scipy import stats

from slam_nodes.errors import InputError
from slam_nodes.evaluation.spatial_metrics import pose_nees
from slam_nodes.filter_slam.plane_slam import PlaneSlam
from slam_nodes.filters import sample_sets
from slam_nodes.simulation.plane_world import filter_run


def test_nees_is_within_bounds_and_the_loop_closes():
    runs = [filter_run("s2kf", seed) for seed in range(4)]
    low, high = stats.chi2.ppf([0.025, 0.975], 6 * len(runs)) / len(runs)
    assert low < np.mean([pose_nees(*run) for run in runs]) < high
    spread = runs[0][1][:, :3, :3].trace(axis1=1, axis2=2)
    assert spread[49] < spread[25] / 4


@pytest.mark.parametrize("state", ["full", "forgetful", "anchored"])
def test_states_stay_positive_definite_and_dropped_planes_stay_mapped(state, monkeypatch):
    slam = PlaneSlam({"plane_state": state})
    monkeypatch.setattr(sample_sets, "smart", None)  # no cloud may ask for samples
    process, sizes = slam.process, []

    def checked(*arguments):
        estimate = process(*arguments)
        np.linalg.cholesky(slam.filter.covariance)
        sizes.append(len(slam.filter.landmarks))
        return estimate

    slam.process = checked
    filter_run("s2kf", 0, slam)
    assert max(sizes) >= 36 if state == "full" else max(sizes) == 15
    assert len(slam.table.mapped()) >= 36
    keeps_first = np.allclose(slam.filter.landmarks[:5], slam.table.frames[:5])
    assert keeps_first == (state != "forgetful")


def test_a_wrong_choice_is_refused_with_the_right_ones():
    with pytest.raises(InputError, match="s2kf, ukf, ckf"):
        PlaneSlam({"plane_filter": "ekf"})
