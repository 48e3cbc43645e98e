"""Where the robot is in a map: search, tracking, and the decision to believe or to jump."""
