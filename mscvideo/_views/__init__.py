"""Cameras, and the files of view-synthesis and 3D tools."""
