"""The mscvideo command: argument parsing and terminal output. It is not a Python interface."""
