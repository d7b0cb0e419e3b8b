"""Other file formats: `sources` reads them as streams of frames, and `sinks` writes them."""
