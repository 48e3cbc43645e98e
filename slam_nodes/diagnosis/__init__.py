"""Findings and the verdict. The stages measure, and this package judges and words."""
