"""The 3D view: a clip as a point cloud in the browser, served by viser."""
