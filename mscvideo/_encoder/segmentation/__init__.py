"""Finds a frame's segments: Mumford-Shah region merging, then boundary refinement."""
