"""What both sides know of a frame before its walk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry
from mscvideo._bitstream.frame_header import FrameHeader
from mscvideo._bitstream.references import Reference
from mscvideo._bitstream.values.scale import Scale


class Frame(NamedTuple):
    header: FrameHeader
    channels: int
    hole_mask: np.ndarray
    scale: Scale
    entry: CodingOrderEntry
    references: Sequence[Reference]

    @property
    def max_code(self) -> int:
        return self.scale.max_code
