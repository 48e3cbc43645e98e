"""Aligning scans with maps."""
