"""Sensor data as frozen dataclasses, and the input layer that all pipelines share."""
