# The image features on the walls around one keyframe, by which a place is recognised later.

std_msgs/Header header  # the keyframe's stamp; the robot's base frame
uint64 run              # as in that Keyframe
uint32 index

float32[] pixels       # N × 2: column and row in the undistorted image
uint8[] descriptors    # N × 32: ORB
float32[] points       # N × 3 [m]
float64[] covariances  # N × 3 × 3 [m^2], of the points
