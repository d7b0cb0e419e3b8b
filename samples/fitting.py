"""What the programs that fit weights have in common: a command line that names a new file to write."""

import argparse
import os
from pathlib import Path


def parse_options(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Add the output and the cache to a program's own options. An unusable output ends the run before any work."""
    parser.add_argument("output", type=Path, help="the .npz file to write, which must not exist")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the generated clips")
    options = parser.parse_args()
    if os.path.lexists(options.output):
        parser.exit(1, f"{options.output} exists, and weights are never overwritten; give a new name\n")
    if not options.output.parent.is_dir():
        parser.exit(1, f"there is no folder {options.output.parent}\n")
    return options
