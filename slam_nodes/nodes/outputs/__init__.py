"""The stages' results on topics, TF and services."""
