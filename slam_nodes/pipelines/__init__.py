"""Wiring only: the table of pipelines, and how each chains its stages offline."""
