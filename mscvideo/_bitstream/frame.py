"""The walk over the coding tools of a multiscale frame. The same walk writes a frame and reads it.

    segments:  skipped tiles -> prediction -> contours -> mask data -> transform residual -> deblocking
    warped:    skipped tiles -> cameras -> warp -> surface selection -> contours -> mask data
    hybrid:    skipped tiles -> for each channel: blocks -> loop filter
    layered:   skipped tiles -> contours -> mask data -> edge filter -> the same, with that base layer as the reference
    sharp:     the same, with no anti-aliasing and no edge filter

The transform residual and the deblocking belong to version 1, and are only read.

Each tool codes its syntax and changes the picture in one call, so the encoder's reconstruction is the decoder's.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry
from mscvideo._bitstream.contours import chain_codes, cracks
from mscvideo._bitstream.contours.contexts import Guide
from mscvideo._bitstream.contours.cracks import Segments
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.filters import deblocking, edge_filter
from mscvideo._bitstream.filters.antialias import antialias
from mscvideo._bitstream.filters.edge_alignment import align_edges
from mscvideo._bitstream.filters.edge_filter import EdgeFilter
from mscvideo._bitstream.frame_header import FrameHeader, Mode
from mscvideo._bitstream.frame_setup import Frame
from mscvideo._bitstream.frame_streams import Contours, FrameStreams
from mscvideo._bitstream.motion import skip, weighted_prediction
from mscvideo._bitstream.motion.prediction import InterPrediction
from mscvideo._bitstream.operators.multiscale import mask_data
from mscvideo._bitstream.operators.multiscale.data import Picture
from mscvideo._bitstream.operators.multiscale.mask_data import SegmentWriter
from mscvideo._bitstream.references import Reference, inherited_contexts
from mscvideo._bitstream.transform import blocks
from mscvideo._bitstream.values.hole_filling import fill_holes
from mscvideo._container.records import Stream
from mscvideo._errors import FormatError
from mscvideo._jit.fork import imported

if TYPE_CHECKING:
    from mscvideo._bitstream.geometry.prediction import GeometryWriter, Prediction
    from mscvideo._bitstream.hybrid.channels import ChannelWriter

Labels = Callable[[], np.ndarray]  # gives each pixel's segment or block, and -1 where it is not coded
_AFTER_BASE_LAYER = CodingOrderEntry(0, (-1,), 6)  # a layer that no frame has, and so a context of its own
_HYBRID, _GEOMETRY = "mscvideo._bitstream.hybrid.channels", "mscvideo._bitstream.geometry.prediction"
RESIDUAL = Stream.CONTOURS, Stream.MASK


class Choices:
    """What the walk asks a writer for. A reader uses this class as it is: it has nothing to write."""

    def skipped_tiles(self) -> np.ndarray | None:
        return None

    def motion(self, inter: InterPrediction) -> np.ndarray | None:
        return None

    def weights(self, channel: int, prediction: np.ndarray) -> np.ndarray | None:
        return None

    def edge_filter(self, channel: int, prediction: np.ndarray) -> EdgeFilter | None:
        return None

    def geometry_writer(self) -> "GeometryWriter | None":
        return None

    def contours(self, warped: "Prediction | None") -> Contours | None:
        return None

    def mask_data(self, segments: Segments, picture: Picture) -> SegmentWriter | None:
        return None

    def drops_residual(self, codes: np.ndarray, prediction: np.ndarray) -> bool:
        """Whether a warped frame's contours and mask data were not worth their bytes, and are taken out again."""
        return False

    def channel_writer(self) -> "ChannelWriter | None":
        return None


def code_frame(frame: Frame, streams: FrameStreams, choices: Choices) -> tuple[Reference, Labels]:
    """Write or read a frame. Returns its reconstruction, and its labels on demand."""
    return _Walk(frame, streams, choices).run()


def can_read_contours_ahead(header: FrameHeader) -> bool:
    """Whether a frame's contours depend on nothing of its references but their contour models."""
    return header.mode in (Mode.INTRA, Mode.SOFT_INTRA, Mode.LAYERED) and not header.skip


class _Walk:
    def __init__(self, frame: Frame, streams: FrameStreams, choices: Choices) -> None:
        self._frame, self._streams, self._choices = frame, streams, choices
        self._mode, self._qstep = frame.header.mode, frame.header.qstep
        self._contexts = inherited_contexts(frame.references)
        self._uncoded = frame.hole_mask  # and the skipped tiles, once they are known
        # The motion stream carries all side information. Without it, a frame has none.
        self._side_needed = frame.header.skip or frame.header.warped
        has_side = streams.has(Stream.MOTION) or frame.header.warped
        self._side = streams.open(Stream.MOTION, self._contexts) if has_side else None
        self._warped: Prediction | None = None

    def run(self) -> tuple[Reference, Labels]:
        frame = self._frame
        if not frame.references and (frame.header.skip or self._mode.is_inter):
            raise FormatError("a frame is predicted, but has no reference")
        skipped = self._code_skipped_tiles()
        if frame.header.warped:
            writer = self._choices.geometry_writer()
            self._warped = imported(_GEOMETRY).code_prediction(self._side, frame, self._uncoded, self._contexts, writer)
        reference, labels = self._code_hybrid() if self._mode.has_blocks else self._code_segments()
        if self._side:
            self._streams.close(Stream.MOTION, self._side, self._contexts, self._side_needed)
        if skipped is not None:
            skip.copy_skipped(reference.codes, skipped, [other.codes for other in frame.references])
        if not self._mode.has_blocks:
            fill_holes(reference.codes, frame.hole_mask)
        return reference._replace(cameras=self._warped.cameras) if self._warped else reference, labels

    def _code_hybrid(self) -> tuple[Reference, Labels]:
        frame, uncoded, hybrid = self._frame, self._uncoded, imported(_HYBRID)
        coder = self._streams.open(Stream.SAMPLES, self._contexts)
        seen = self._predicted_from_base_layer() if self._mode.has_base_layer else frame
        codes, partitions = hybrid.code_channels(coder, seen, self._choices.channel_writer())
        self._streams.close(Stream.SAMPLES, coder, self._contexts, True)
        reference = Reference.of(frame.entry, codes, frame.hole_mask, self._contexts)._replace(partitions=partitions)
        return reference, lambda: hybrid.block_labels(partitions[0], uncoded)

    def _predicted_from_base_layer(self) -> Frame:
        """Code the base layer. Returns the frame as its blocks see it: with that layer as its only reference."""
        contours, entry = self._code_contours(None), _AFTER_BASE_LAYER
        coder = self._streams.open(Stream.MASK, self._contexts)
        base = Reference.of(entry, self._code_base_layer(coder, contours), self._uncoded, {})
        self._streams.close(Stream.MASK, coder, self._contexts, True)
        return self._frame._replace(entry=entry, references=[base])

    def _code_segments(self) -> tuple[Reference, Labels]:
        frame, mode = self._frame, self._mode
        prediction, motion = self._code_inter_prediction() if mode.is_inter else (None, None)
        inherited = dict(self._contexts)
        if self._warped and not any(map(self._streams.has, RESIDUAL)):
            reference = Reference.of(frame.entry, self._warped.codes, frame.hole_mask, self._contexts)
            return reference, lambda: cracks.to_labels(self._code_contours(prediction).segments, frame.hole_mask.shape)
        contours = None if mode == Mode.INTER else self._code_contours(prediction)
        segments = contours.segments if contours else cracks.undivided(self._uncoded)
        if prediction is not None and not self._streams.has(Stream.MASK):
            codes = prediction
        else:
            codes = self._code_mask_stream(prediction, contours, segments)
        if self._warped and self._choices.drops_residual(codes, self._warped.codes):
            codes, self._contexts = self._warped.codes, inherited
        reference = Reference.of(frame.entry, codes, frame.hole_mask, self._contexts, motion)
        return reference, lambda: cracks.to_labels(segments, frame.hole_mask.shape)

    def _code_skipped_tiles(self) -> np.ndarray | None:
        """Returns the skip map by pixel."""
        frame, shape = self._frame, self._frame.hole_mask.shape
        if not (frame.header.skip and self._side):
            return None
        chosen = self._choices.skipped_tiles()
        tiles = np.zeros(skip.shape(*shape), np.uint8) if chosen is None else chosen.copy()
        skip.code(self._side, tiles, len(frame.references))
        skipped = skip.by_pixel(tiles, *shape)
        self._uncoded = frame.hole_mask | (skipped > 0)
        return skipped

    def _code_inter_prediction(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Returns the prediction and the motion field."""
        if self._warped:
            return self._warped.codes, None
        inter = InterPrediction(self._frame.entry, self._frame.references)
        motion = inter.code_motion(self._side, self._choices.motion(inter), self._qstep) if self._side else None
        self._side_needed |= motion is not None
        return self._code_prediction_filters(inter.predict(motion)), motion

    def _code_prediction_filters(self, prediction: np.ndarray) -> np.ndarray:
        """Weighted prediction and the edge filter, in place."""
        side, choices, qstep, max_code = self._side, self._choices, self._qstep, self._frame.max_code
        if side:
            for channel, plane in enumerate(prediction):
                weighted = weighted_prediction.code(side, plane, choices.weights(channel, plane), qstep, max_code)
                filtered = edge_filter.code(side, plane, choices.edge_filter(channel, plane), qstep, max_code)
                self._side_needed |= weighted or filtered
        return prediction

    def _code_contours(self, prediction: np.ndarray | None) -> Contours:
        guide = chain_codes.NO_GUIDE if prediction is None else Guide(prediction, self._qstep.bit_length() - 3)
        uncoded, warped = self._uncoded, self._warped
        walls = partial(cracks.walls_around, warped.unseen, uncoded) if warped else partial(cracks.walls, uncoded)
        return self._streams.code_contours(self._choices.contours(warped), walls, uncoded, self._contexts, guide)

    def _code_mask_stream(
        self, prediction: np.ndarray | None, contours: Contours | None, segments: Segments
    ) -> np.ndarray:
        """Returns the frame's codes."""
        coder = self._streams.open(Stream.MASK, self._contexts)
        if contours and prediction is not None and not self._warped:
            align_edges(prediction, cracks.to_labels(segments, self._uncoded.shape), self._qstep)
        elif contours and self._mode == Mode.SOFT_INTRA:
            prediction, segments = self._code_base_layer(coder, contours), cracks.undivided(self._uncoded)
        picture = self._code_mask_data(coder, segments, prediction, self._qstep)
        codes = picture.codes
        if self._mode.has_transform:
            blocks.read(coder, codes, picture.max_code, picture.qstep)
            codes = deblocking.read(coder, picture, self._uncoded, self._contexts)
        self._streams.close(Stream.MASK, coder, self._contexts, True)
        return codes

    def _code_base_layer(self, coder: Coder, contours: Contours) -> np.ndarray:
        """Returns the prediction that it gives."""
        base = self._code_mask_data(coder, contours.segments, None, self._frame.header.base_layer_qstep)
        codes = fill_holes(base.codes, self._uncoded)
        if self._mode == Mode.SHARP:
            return codes
        return self._code_prediction_filters(antialias(codes, contours.crack_map))

    def _code_mask_data(self, coder: Coder, segments: Segments, prediction: np.ndarray | None, qstep: int) -> Picture:
        picture = Picture.blank((self._frame.channels, *self._uncoded.shape), prediction, self._frame.max_code, qstep)
        mask_data.code(coder, segments, picture, self._choices.mask_data(segments, picture))
        return picture
