"""Finds the camera's motion from depth alone, and chooses how a frame is predicted from it."""
