# A floor plan as closed outlines of wall faces. Wall k runs from node k to node following[k], with
# free space on its left. The corrected plan has the same walls as the drawn one, in the same order.

std_msgs/Header header  # the map frame
uint32 alignment        # goes up each time the robot is placed in the plan anew
float64[] nodes         # N × 2 [m]
uint32[] following      # N: k + 1, or the outline's first node
