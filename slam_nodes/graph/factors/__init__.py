"""Measurements as batched factors, and the kernels that make them robust."""
