"""What the name of a file, topic or data set says about its contents."""

import os
import re

COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst")
DATA_ROLES = ("depth", "disparity", "flow")

_ALIGNED_TO = re.compile(r"to (?:colou?r|rgb|infra\w*|depth)\b")  # names the camera that it is aligned to
_WORDS = {
    "other": re.compile(
        r"\b(?:rgba?|bgra?|colou?r(?:s|ed|i[sz]ed|map)?|ir|infra(?:red)?|intensity|amplitude|thermal|masks?|valid|"
        r"invalid|conf|confidences?|uncertainty|seg|segmentations?|semantics?|instances?|labels?|normals?|vis|viz|"
        r"preview|thumbnails?|occlusions?)\b"
    ),
    "flow": re.compile(r"flows?\b|\bflo\b"),
    "disparity": re.compile(r"disparit|\bdisps?\b|\bdsp\b"),
    "depth": re.compile(r"depth|\bdpt\b"),
}


def role_of(path: str) -> str | None:
    """One of DATA_ROLES, "other" for colour and the like, or None. The last part of the path that says it decides."""
    for part in reversed(path.split("/")):
        words = " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", part).lower()))
        words = _ALIGNED_TO.sub("", words)
        if role := next((role for role, pattern in _WORDS.items() if pattern.search(words)), None):
            return role
    return None


def without_compression(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in COMPRESSIONS else name


def stem_of(name: str) -> str:
    return os.path.splitext(without_compression(name))[0]


def suffix_of(name: str) -> str:
    """In lower case. The suffix of a compression counts as part of the one before it, as in ".npy.gz"."""
    return name[len(stem_of(name)) :].lower()
