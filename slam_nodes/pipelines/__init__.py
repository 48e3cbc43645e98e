"""The stages, and how each pipeline chains them."""
