"""Polaris SLAM: mapping and localisation by a building's structure."""

__version__ = "0.1.0"
