"""Readings in; tracked poses, keyframes and the features found in them out."""
