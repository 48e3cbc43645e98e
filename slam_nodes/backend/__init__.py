"""Keyframes in, corrected poses out: one pose graph with its loop finders and cues."""
