"""What the encoder and the decoder both keep for a stripe from frame to frame."""

import copy
from typing import Any

import numpy as np

from mscvideo._bitstream.entropy import rans
from mscvideo._bitstream.entropy.rans import Rans
from mscvideo._bitstream.predictive import fast_model, full_model, neural
from mscvideo._bitstream.predictive.bitstreams import Bitstreams
from mscvideo._bitstream.predictive.lookups import look_up
from mscvideo._bitstream.predictive.maps import Map, Table, code_range
from mscvideo._bitstream.predictive.packet import SampleModel
from mscvideo._bitstream.predictive.steps import RUN_STATE, Channel
from mscvideo._bitstream.predictive.wavefront import Wavefront
from mscvideo._bitstream.values.masks import MaskCoder
from mscvideo._container.records import Layout
from mscvideo._jit import aligned


class StripeState:
    """The adaptive models, the codes of the current frame and of its reference, and the hole mask."""

    def __init__(self, layout: Layout, sample_model: SampleModel) -> None:
        self.sample_model = sample_model
        self.mask_coder = MaskCoder(fast=sample_model.is_fast or sample_model == SampleModel.COMPACT_FAST)
        self.hole_mask: np.ndarray | None = None
        self._map: Map | None = None
        self._layout, self._wavefront = layout, Wavefront.for_picture(layout.height, layout.width)
        self._holes, channels = self._wavefront.new_plane(np.int8), range(layout.channels)
        self._holes[:] = 1
        self._codes = self._new_planes()
        self._reference, self._has_reference = self._codes, False
        self._spare: list[np.ndarray] | None = None  # planes that no frame needs any more
        self._runs = np.zeros((layout.channels, RUN_STATE), np.int32)
        self._owns_codes = True  # a copy shares them with its original
        self._low_words: np.ndarray | np.uint32 = np.uint32(0)
        self._extended = 1 if sample_model in (SampleModel.EXTENDED, SampleModel.DEEP) else None
        self._models = [
            fast_model.new_model(self._wavefront)
            if sample_model.is_fast or sample_model.backend
            else full_model.new_model(self._wavefront, self._extended, sample_model.is_compact)
            for _ in channels
        ]
        design = neural.DESIGNS.get(sample_model)
        self.neural = [neural.new_neural(self._wavefront, design) if design else None for _ in channels]

    def copy(self) -> "StripeState":
        """A state for one of several children. The original must not change afterwards."""
        other = copy.copy(self)
        other._owns_codes, other._spare = False, None
        other._holes, other._runs = aligned.copy(self._holes), self._runs.copy()
        other._models, other.neural = _copied(self._models), _copied(self.neural)
        other.mask_coder = copy.copy(self.mask_coder)
        vars(other.mask_coder).update({name: _copied(value) for name, value in vars(self.mask_coder).items()})
        return other

    def _new_planes(self) -> list[np.ndarray]:
        return [self._wavefront.new_plane(np.int32) for _ in range(self._layout.channels)]

    @property
    def codes(self) -> np.ndarray:
        """The frame's codes, as (H, W, channels)."""
        return self._picture(self._codes)

    @codes.setter
    def codes(self, codes: np.ndarray) -> None:
        for channel, plane in enumerate(self._codes):
            self._wavefront.to_plane(np.atleast_3d(codes)[..., channel], plane)

    def _picture(self, planes: list[np.ndarray]) -> np.ndarray:
        picture = np.empty((len(planes), *self._layout.shape[:2]), np.int32)
        for plane, channel in zip(planes, picture, strict=True):
            self._wavefront.to_picture(plane, channel)
        return picture.transpose(1, 2, 0)

    def start_frame(self, map_: Map, hole_mask: np.ndarray) -> None:
        """Make the parent the reference. If the table changes, its codes are translated to the new one."""
        self._codes, self._reference = self._spare or self._new_planes(), self._codes
        self._spare, self._owns_codes = self._reference if self._owns_codes else None, True
        if isinstance(self._map, Table) and isinstance(map_, Table) and map_ is not self._map:
            self._reference = self._spare = self._spare or _copied(self._reference)
            translation = np.searchsorted(map_.keys, self._map.keys).astype(np.int32)
            for plane in self._reference:
                steps = plane[self._wavefront.first : self._wavefront.stop]
                steps[:] = look_up(translation, steps)
        if self.hole_mask is None or self.hole_mask.any() or hole_mask.any():
            self._wavefront.to_plane(hole_mask.view(np.int8), self._holes)
        self._has_reference, self._map, self.hole_mask = self._map is not None, map_, hole_mask

    def new_lanes(self) -> Rans | None:
        """The interleaved coders for writing a frame, if the model has them."""
        steps = (self._wavefront.stop - self._wavefront.first) * self._layout.channels
        return rans.writer(fast_model.MAX_ROUNDS * steps) if self.sample_model == SampleModel.INTERLEAVED else None

    def code(self, streams: Bitstreams, lanes: Rans | None) -> None:
        """Write the frame's codes, or read them."""
        assert self._map is not None
        channels = zip(self._codes, self._reference, self._runs, self._models, self.neural, strict=True)
        for codes, reference, runs, model, addition in channels:
            channel = Channel(
                self._wavefront, codes, reference, self._has_reference, self._holes, *code_range(self._map), runs
            )
            if isinstance(model, full_model.Model):
                full_model.code(channel, model, streams, self._extended, addition)
            else:
                fast_model.code(channel, model, streams, 1 if self.sample_model.backend else None, lanes)

    def predicted_low_words(self) -> np.ndarray:
        """For a lossless float64: the previous low word where the code has not changed, and 0 elsewhere."""
        return self._low_words * (self.codes == self._picture(self._reference))

    def keep_low_words(self, words: np.ndarray) -> None:
        self._low_words = words


def _copied(value: Any, copies: dict[int, np.ndarray] | None = None) -> Any:
    """A copy of an array, or of a list or named tuple that holds some. Anything else is immutable.

    Arrays that are the same memory in several shapes stay so. `copies` has those made so far, by address.
    """
    copies = {} if copies is None else copies
    if isinstance(value, np.ndarray):
        if (address := value.__array_interface__["data"][0]) not in copies:
            copies[address] = aligned.copy(value)
        return copies[address].reshape(value.shape)
    if isinstance(value, list):
        return [_copied(item, copies) for item in value]
    return value._make(_copied(item, copies) for item in value) if hasattr(value, "_make") else value
