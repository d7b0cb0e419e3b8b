"""The public functions and classes, which join the codec to the container."""
