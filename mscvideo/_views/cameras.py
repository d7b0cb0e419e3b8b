"""Reads other tools' camera files into metadata.

Metadata uses OpenCV's convention: x right, y down, z forward, and pixel centres at whole coordinates.
"""

import json
from dataclasses import replace

from mscvideo._errors import InputError, OptionError
from mscvideo._formats.frames import Source
from mscvideo._formats.text import read_text
from mscvideo._views import nerfstudio, open3d, tmiv


def apply_cameras(source: Source, path: str, name: str | None) -> None:
    """Add what a TMIV, nerfstudio or Open3D JSON file says to the source's metadata."""
    try:
        document = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    try:
        if "cameras" in document:
            facts = tmiv.read(document, source, name)
        elif name is not None:
            raise InputError("--camera picks from an MPEG camera file, and this is not one")
        elif "frames" in document:
            facts = nerfstudio.read(document, source)
        elif "intrinsic_matrix" in document or "parameters" in document:
            facts = open3d.read(document, source)
        else:
            raise InputError("it is not a camera file of TMIV or RVS, nerfstudio, or Open3D")
        source.invalid = facts.pop("invalid", source.invalid)
        source.metadata = replace(source.metadata, **facts)
    except (InputError, OptionError) as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path}: the key {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError) as error:
        raise InputError(f"{path}: a value has the wrong type or length ({error})") from None
