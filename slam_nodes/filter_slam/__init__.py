"""The papers' filters, which map without a pose graph."""
