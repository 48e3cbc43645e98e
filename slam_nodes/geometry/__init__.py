"""Rigid motions and the transform buffer."""
