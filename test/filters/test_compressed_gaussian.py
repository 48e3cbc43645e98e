"""The compressed filter, against a plain one."""

import numpy as np
import pytest

from slam_nodes.filters.compressed_gaussian import POSE, CompressedGaussian
from slam_nodes.geometry import se2


@pytest.mark.parametrize("seed", range(3))
def test_resting_states_end_as_in_a_plain_kalman_filter(seed):
    random = np.random.default_rng(seed)
    mean, covariance = random.normal(size=3), np.eye(3)
    state, start = CompressedGaussian(mean, covariance), mean.copy()
    active, twists = [0], np.zeros(3)
    for step in range(40):
        if step % 3 == 0:
            pose, jacobian = random.normal(size=3), random.normal(size=(3, 3))
            active.append(state.append(pose, state.slots(POSE), jacobian, np.eye(3)))
            grow = np.vstack([np.eye(len(twists)), jacobian @ np.eye(3, len(twists))])
            covariance = grow @ covariance @ grow.T
            covariance[-3:, -3:] += np.eye(3)
            start, twists = np.append(start, pose), np.append(twists, [0, 0, 0])
        if step % 7 == 6:
            active = [0, *random.choice(np.arange(3, len(twists), 3), 2, replace=False)]
            state.focus(np.add.outer(active, POSE))
        jacobian, whole = np.eye(3) + random.normal(0, 0.1, (3, 3)), np.eye(len(twists))
        whole[:3, :3], slots = jacobian, state.slots(POSE)
        state.predict(slots, state.mean[slots], jacobian, np.eye(3))
        covariance = whole @ covariance @ whole.T
        covariance[:3, :3] += np.eye(3)
        ids = np.append(POSE, random.choice(active[1:]) + POSE)
        jacobian, innovation = random.normal(size=(2, 6)), random.normal(0, 1e-6, 2)
        state.update(state.slots(ids), jacobian, innovation, np.eye(2))
        cross = jacobian @ covariance[ids]
        gain = cross.T @ np.linalg.inv(cross[:, ids] @ jacobian.T + np.eye(2))
        twists, covariance = twists + gain @ innovation, covariance - gain @ cross
    state.forget(np.array([3, 4, 5]))
    ids = np.delete(np.arange(len(twists)).reshape(-1, 3), 1, axis=0)
    assert state.marginals(ids) == pytest.approx(covariance[ids[:, :, None], ids[:, None]])
    moved = se2.compose(twists[ids], start[ids]) - start[ids]
    moved[:, 2] = se2.wrap(moved[:, 2])
    assert state.means(ids) - start[ids] == pytest.approx(moved, abs=1e-9)
