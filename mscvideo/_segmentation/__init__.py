"""Segments: Mumford-Shah region merging, and boundaries as chain codes."""
