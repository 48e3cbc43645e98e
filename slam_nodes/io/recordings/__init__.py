"""Bags and logs, read and written without ROS."""
