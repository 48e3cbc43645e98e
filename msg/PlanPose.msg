# Where a keyframe lies in the plan as it was drawn, by the particle filter.

std_msgs/Header header  # the keyframe's stamp; the map frame
uint32 index            # of the keyframe
uint32 alignment        # of the FloorPlan that this refers to
bool is_sure            # false while the robot is still being searched for
geometry_msgs/PoseWithCovariance pose  # the covariance is in the plan's axes [m^2, rad^2]
