"""Turns a group of frames into packets."""
