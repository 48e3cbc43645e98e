# A deskewed scan that the map is made of.

std_msgs/Header header  # the scan's stamp; the robot's base frame
uint64 run              # changes when the front end starts anew; may be 0
uint32 index            # counts from 0 in each run

# The pose is in the front end's own frame, which drifts; KeyframePoses gives it in the map.
# The covariance is of the motion since the keyframe before, in this one's frame [m^2, rad^2].
geometry_msgs/PoseWithCovariance tracked

float32[] ends     # N × 2 [m]: first the beams that hit, then those with no return
float32[] origins  # N × 2 [m]: where the lidar was for each
uint32 hit_count

# If 3, `ends` is a cloud of N × 3 hits, and `origins` is the lidar's one position.
uint8 dimension 2
