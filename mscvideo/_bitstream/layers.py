"""The steps between a frame's layers, which the encoder and the decoder must take alike."""

import numpy as np

from mscvideo._bitstream.contours import chain_codes, cracks
from mscvideo._bitstream.contours.contexts import Guide
from mscvideo._bitstream.contours.cracks import Segments
from mscvideo._bitstream.entropy.number_lists import Topic, code_number, code_numbers
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.entropy.streams import Memory
from mscvideo._bitstream.filters import antialias, deblocking
from mscvideo._bitstream.motion import compensation
from mscvideo._bitstream.operators.multiscale.data import Picture
from mscvideo._bitstream.parameters import Mode, Tag
from mscvideo._bitstream.transform import blocks

_NO_TAPS = np.zeros(deblocking.TAPS, np.int64)


def picture(shape: tuple[int, ...], predicted: np.ndarray | None, top: int, quantum: int) -> Picture:
    predicted = np.zeros((shape[0], 0, 0), np.int32) if predicted is None else predicted
    return Picture(np.empty(shape, np.int32), predicted, top, quantum)


def guide(tag: Tag, predicted: np.ndarray | None) -> Guide:
    if tag.mode == Mode.GUIDED and predicted is not None:
        return Guide(predicted, tag.quantum.bit_length() - 3)
    return chain_codes.NO_GUIDE


def undivided(absent: np.ndarray) -> Segments:
    """The segments of a frame that has no boundaries but those of the pixels that it leaves out."""
    return cracks.segments(cracks.walls(absent), absent) if absent.any() else cracks.whole(*absent.shape)


def filled(codes: np.ndarray, absent: np.ndarray) -> np.ndarray:
    if absent.any():
        compensation.fill_holes(codes, absent)
    return codes


def softened(sketch: np.ndarray, boundaries: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """A sketch as its own frame's prediction."""
    soft = filled(sketch, absent).copy()
    antialias.soften(sketch, boundaries, soft)
    return soft


def code_texture(coder: Coder, frame: Picture, symbols: list[np.ndarray] | None) -> None:
    if code_number(coder, Topic.TEXTURED, symbols is not None):
        blocks.code(coder, frame.codes, frame.top, frame.quantum, symbols)


def last_taps(memory: Memory) -> np.ndarray:
    return memory.get("smoothing", _NO_TAPS)


def code_smoothing(
    coder: Coder, frame: Picture, absent: np.ndarray, memory: Memory, change: np.ndarray | None
) -> np.ndarray:
    """Returns the frame's codes, which may replace its prediction.

    A writer gives the change from the last taps, or None for no filter.
    """
    way = code_number(coder, Topic.SMOOTHED, 0 if change is None else 1 + bool(change.any()))
    if way > 1:
        change = _NO_TAPS.copy() if change is None else change
        code_numbers(coder, Topic.SMOOTHING, change)
        memory["smoothing"] = (last_taps(memory) + change).clip(-64, 64)
    if way < 1:
        return frame.codes
    return deblocking.smooth(filled(frame.codes, absent), last_taps(memory), frame.top, frame.quantum, frame.prediction)
