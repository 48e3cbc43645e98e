# A planar patch.

# At the centre of its points. z is the normal, towards the lidar; x is along the longest side.
geometry_msgs/Pose frame

float64[9] covariance  # of the fit: shift along z [m], tilt about x and about y [rad]
float64[3] spread      # variances of the points along x, y and z [m^2]
uint32 point_count
float64 area           # that the points cover [m^2]
float32[] hull         # H × 2: x, y of the convex hull's corners, anticlockwise [m]
