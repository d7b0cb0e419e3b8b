"""The .mscv file: header, checksummed packets and index."""
