"""Map representations."""
