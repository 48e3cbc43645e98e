# The best poses of all keyframes of the map so far.

std_msgs/Header header  # the newest keyframe's stamp; the map frame
float64[] stamps        # N [s]
float64[] poses         # N × 7: x, y, z [m], qx, qy, qz, qw

# If 0, pose i is that of the Keyframe with index i, and the fields below are unused. Otherwise
# the graph keeps keyframes of its own choice, which the service get_keyframes hands out, and
# this number changes whenever the graph is replaced.
uint64 graph

uint64 run                             # the front end that the correction is for; 0 while lost
geometry_msgs/Pose map_from_tracking
