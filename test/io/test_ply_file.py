"""The point map on disk."""

import numpy as np
import pytest
from made_sweeps import X, Y, sheet

from slam_nodes.io.spatial_maps import write_ply


@pytest.mark.parametrize("shift", [0.0, 5e6])
def test_ply_keeps_millimetres_and_another_library_reads_it(tmp_path, shift):
    points = sheet((shift, 0, 0), X, Y, 50)
    write_ply(tmp_path / "map.ply", points)
    header, _, body = (tmp_path / "map.ply").read_bytes().partition(b"end_header\n")
    assert np.frombuffer(body, "<f8" if b"double" in header else "<f4") == pytest.approx(
        points.ravel(), abs=1e-3
    )
    if not shift:
        import small_gicp

        assert np.allclose(small_gicp.read_ply(str(tmp_path / "map.ply")).points()[:, :3], points)
