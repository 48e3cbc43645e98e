# The best poses of all keyframes so far, by index.

std_msgs/Header header  # the newest keyframe's stamp; the map frame
float64[] stamps        # N [s]
float64[] poses         # N × 7: x, y, z [m], qx, qy, qz, qw
