"""Topics in, the stages' dataclasses out."""
