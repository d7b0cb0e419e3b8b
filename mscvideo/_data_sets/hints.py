"""What the words in a path say about a file. The nearest name that has a telling word decides."""

import re
from collections.abc import Collection, Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple


class Hint(Enum):
    DEPTH = auto()  # or flow
    OTHER = auto()  # masks, labels, poses and the like
    COLOUR = auto()  # a camera's picture
    PICTURE = auto()  # perhaps a camera's picture


class Verdict(NamedTuple):
    hint: Hint | None = None
    word: str = ""
    below_depth: bool = False  # a folder further up has a word for depth or flow


# In order of precedence within one name: depth_mask is a mask, but depth_to_color is depth.
# The second column limits the words to arrays, or to 8-bit pictures: KITTI's flow_occ is flow.
_WORDS = (
    (Hint.OTHER, "", "masks? labels? segm? segmentations? semantics? semseg instances? panoptic conf confidences?"),
    (Hint.OTHER, "", "uncertainty normals vis viz visuali[sz]ations? previews? thumbnails? occlusions?"),
    (Hint.OTHER, "array", "poses? intrinsics? extrinsics? calib timestamps points velodyne actions"),
    (Hint.OTHER, "8-bit", "valid invalid occ annotations? obj classgt instancegt albedo shading boundaries edges"),
    (Hint.DEPTH, "", r"\w*depth\w* disps? \w*disparit\w* (opt|optic|optical|scene)?flows?"),
    (Hint.COLOUR, "", "rgba? bgr colou?rs? ir infra infrared photos? thermal"),
    (Hint.PICTURE, "", "images? imgs? im views? [lr]?cam camera left right gr[ae]y mono clean final"),
)
_RULES = [(hint, limit, re.compile("|".join(words.split()))) for hint, limit, words in _WORDS]
_SPLITS = {"valid"}  # as a folder, it may be the validation split
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


def words_in(names: Iterable[str]) -> list[str]:
    return [word.lower() for name in names for word in _WORD.findall(name)]


def judge(names: Sequence[str], wanted: Collection[str] = (), traits: Collection[str] = ()) -> Verdict:
    """`names` go from the root down to the file. Words that are `wanted` count as depth.

    A word such as `left` is vague: it yields to any word further up, but to one for depth only right above it.
    """
    vague, vague_at = Verdict(), 0
    for distance, name in enumerate(reversed(names)):
        words = [word for word in words_in([name]) if not (distance and word in _SPLITS)]
        hint, word = _telling(words, traits)
        if hint == Hint.PICTURE and word not in wanted:
            vague, vague_at = vague if vague.hint else Verdict(hint, word), distance
        elif hint == Hint.DEPTH and vague.hint and distance > vague_at + 1:
            return vague._replace(below_depth=True)
        elif hint:
            return Verdict(Hint.DEPTH if word in wanted else hint, word)
    return vague


def _telling(words: list[str], traits: Collection[str]) -> tuple[Hint | None, str]:
    for hint, limit, pattern in _RULES:
        for word in words if not limit or limit in traits else ():
            if pattern.fullmatch(word):
                return hint, word
    return None, ""
