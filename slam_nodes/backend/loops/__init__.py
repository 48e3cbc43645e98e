"""Loop closure: a finder for each sensor, and one judge of what they propose."""
