"""Other people's files: `sources` reads them as streams of frames, and `sinks` writes them."""
