# A measured pose of one keyframe in another, from any node. The graph undoes it if the rest of
# the evidence contradicts it.

uint32 first   # keyframe indices
uint32 second

# The covariance is in the second keyframe's frame [m^2, rad^2]. Give an axis that was not
# measured a large variance. A planar graph uses x, y and yaw.
geometry_msgs/PoseWithCovariance first_from_second
