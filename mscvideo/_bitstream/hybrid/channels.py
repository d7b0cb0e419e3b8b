"""The walk over a hybrid frame's channels. Each has its own blocks and its own loop filter, all in one stream."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.frame_setup import Frame
from mscvideo._bitstream.hybrid.loop_filter import Filter, apply_filter, write_filter
from mscvideo._bitstream.hybrid.network import corrections
from mscvideo._bitstream.hybrid.picture import NO_GUIDE, Guide, new_picture, partition_of, plane_of
from mscvideo._bitstream.hybrid.state import CELL, WORK, Picture
from mscvideo._bitstream.hybrid.tree import read_blocks
from mscvideo._bitstream.references import Partition, Reference, closest, crossing_side
from mscvideo._jit import aligned
from mscvideo._jit.scratch import borrow


class ChannelWriter(Protocol):
    spare_blocks: int  # the room that it needs after the picture's own

    def write(self, coder: Coder, picture: Picture, channel: int) -> Filter | None:
        """Write the channel's blocks. Returns the loop filter for them."""


def code_channels(coder: Coder, frame: Frame, writer: ChannelWriter | None) -> tuple[np.ndarray, list[Partition]]:
    """Returns the frame's codes, and each channel's blocks."""
    height, width = frame.hole_mask.shape
    planes, partitions, spare_blocks = [], [], writer.spare_blocks if writer else 0
    with borrow(_new_work, ()) as work:
        for channel in range(frame.channels):
            references = [reference.codes[channel] for reference in frame.references]
            picture = new_picture(work, frame, references, _guide(frame.references, channel), spare_blocks)
            if writer:
                write_filter(coder, picture, writer.write(coder, picture, channel))
            else:
                _read_channel(coder, picture)
            planes.append(plane_of(picture)[:height, :width])
            partitions.append(partition_of(picture, writer is not None))
    return np.ascontiguousarray(planes[0])[None] if len(planes) == 1 else np.stack(planes), partitions


def _read_channel(coder: Coder, picture: Picture) -> None:
    strengths = np.empty(picture.cells.shape, np.uint8)
    network, count = read_blocks(coder, picture, strengths)
    if count:
        apply_filter(picture.work, picture.codes, strengths, corrections(picture, network, strengths, count))


def block_labels(partition: Partition, uncoded: np.ndarray) -> np.ndarray:
    """Each pixel's block number from 0, and -1 where it is not coded."""
    numbers = partition.cells.repeat(CELL, 0).repeat(CELL, 1)[: uncoded.shape[0], : uncoded.shape[1]]
    return np.where(uncoded, -1, numbers - 1)


def _new_work() -> Any:
    return aligned.zeros((), WORK)


def _guide(references: Sequence[Reference], channel: int) -> Guide:
    """The closest reference's blocks, and those of their vectors that cross this frame."""
    if not references or not (last := closest(references)).partitions:
        return NO_GUIDE
    side = crossing_side(references)
    return Guide(last.partitions[channel], side, last.distances[side])
