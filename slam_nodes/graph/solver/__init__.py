"""Sparse nonlinear least squares."""
