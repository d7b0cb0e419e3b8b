"""What both sides know of a frame before its walk."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry
from mscvideo._bitstream.frame_header import FrameHeader
from mscvideo._bitstream.references import Reference
from mscvideo._bitstream.values.scale import Scale

Job = Callable[[], object]
RunBoth = Callable[[Job, Job], None]


def _in_turn(first: Job, second: Job) -> None:
    first()
    second()


class Frame(NamedTuple):
    header: FrameHeader
    channels: int
    hole_mask: np.ndarray
    scale: Scale
    entry: CodingOrderEntry
    references: Sequence[Reference]
    run_both: RunBoth = _in_turn  # for work that two threads may share

    @property
    def max_code(self) -> int:
        return self.scale.max_code
