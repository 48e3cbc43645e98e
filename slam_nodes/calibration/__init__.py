"""Finding a camera's pose on the lidar."""
