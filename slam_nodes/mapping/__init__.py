"""Keyframes and their poses in; grids and point maps out."""
