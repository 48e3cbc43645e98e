# The dominant wall directions in one scan, heaviest first.

std_msgs/Header header  # the scan's stamp; the robot's base frame
uint8 dimension         # D: 2 or 3
float64[] normals       # K × D unit normals; their sign means nothing
float64[] covariances   # K × D × D, of those vectors
float64[] weights       # K: wall length [m] for D = 2, area [m^2] for D = 3
