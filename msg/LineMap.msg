# Walls as line segments. Each was seen from the left of the way from its start to its end.

std_msgs/Header header  # the newest scan's stamp; the map frame
float64[] segments      # N × 2 × 2 [m]: start x, y, then end x, y

# N × 2 × 2, of the shift of a segment's middle to its left [m] and of its angle [rad].
float64[] covariances
