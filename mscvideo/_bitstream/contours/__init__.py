"""Segment boundaries: crack maps, and their chain codes."""
