"""Runs yag-slam with its library's defaults on a CARMEN log: yag_peer.py LOG OUT.tum

Like its own node, it matches a scan every 0.5 m or 0.5 rad. Odometry places the scans between.
"""

import gzip
import math
import sys

import numpy as np
from yag_slam.graph_slam import GraphSlam
from yag_slam.models import LocalizedRangeScan
from yag_slam.scan_matching import Scan2DMatcherCpp


def main(log: str, out: str) -> None:
    slam = GraphSlam(Scan2DMatcherCpp({}), Scan2DMatcherCpp({}, loop=True))
    keyframes, rows = [], []
    last = (math.inf, 0.0, 0.0)
    with gzip.open(log, "rt") as lines:
        for words in (line.split() for line in lines if line.startswith("FLASER")):
            count = int(words[1])
            x, y, yaw = pose = tuple(map(float, words[count + 2 : count + 5]))
            if (
                math.dist(pose[:2], last[:2]) > 0.5
                or abs(math.remainder(yaw - last[2], math.tau)) > 0.5
            ):
                ranges, step = list(map(float, words[2 : count + 2])), math.pi / count
                angles = -math.pi / 2, math.pi / 2 - step, step
                keyframes.append(LocalizedRangeScan(ranges, *angles, 0.0, 50.0, 20.0, x, y, yaw))
                slam.process_scan(keyframes[-1])
                last = pose
            rows.append(
                (float(words[-3]), len(keyframes) - 1, x - last[0], y - last[1], yaw, last[2])
            )
    stamps, owners, dx, dy, yaw, owner_yaw = np.array(rows).T
    corrected = [scan.corrected_pose for scan in keyframes]
    x, y, turned = np.array([(p.x, p.y, p.euler[-1]) for p in corrected])[owners.astype(int)].T
    turn = turned - owner_yaw
    position, zero = x + 1j * y + (dx + 1j * dy) * np.exp(1j * turn), 0 * x
    half = (yaw + turn) / 2
    columns = stamps, position.real, position.imag, zero, zero, zero, np.sin(half), np.cos(half)
    np.savetxt(out, np.column_stack(columns), fmt="%.6f")


if __name__ == "__main__":
    main(*sys.argv[1:])
