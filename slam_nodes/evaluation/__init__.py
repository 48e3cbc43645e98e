"""Measuring and picturing results."""
