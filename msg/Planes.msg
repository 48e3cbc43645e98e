# The planes in one cloud, largest first.

std_msgs/Header header  # the cloud's stamp; the robot's base frame
Plane[] planes
