"""Opens any input with the flags of the encode command, for that command and for `mscvideo.read`."""
