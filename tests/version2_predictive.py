"""The golden files of what version 2 adds to the predictive method. version2_files.py writes them."""

from contextlib import contextmanager, nullcontext
from typing import NamedTuple
from unittest import mock

from predictive_clips import random_bits, scene

import mscvideo
from mscvideo._bitstream.predictive.packet import SampleModel
from mscvideo._encoder.predictive import encoder
from mscvideo._encoder.predictive.scene_cuts import StripeModeDecision


class Case(NamedTuple):
    model: SampleModel
    dtype: str
    shape: tuple[int, ...]
    frames: int
    noise: float = 0.7
    parents: tuple[int, ...] = ()
    quick_table: bool = False


CASES = {
    "compact": Case(SampleModel.COMPACT, "u2", (18, 40), 3, noise=2),
    "deep": Case(SampleModel.DEEP, "u1", (19, 50), 1, noise=0.3),
    "deep-flow": Case(SampleModel.DEEP, "f4", (4, 9, 2), 2),
    "dense": Case(SampleModel.DENSE, "u2", (18, 40), 3, noise=2),
    "dense-flow": Case(SampleModel.DENSE, "f4", (6, 20, 2), 2, noise=0.01),
    "interleaved": Case(SampleModel.INTERLEAVED, "u2", (34, 90), 2, noise=150, quick_table=True),
    "interleaved-flow": Case(SampleModel.INTERLEAVED, "f4", (6, 20, 2), 2, noise=0.3),
    "tree": Case(SampleModel.FULL, "u2", (18, 20), 6, parents=(-1, 0, 1, 0, 3, 1)),
    "tree-large": Case(SampleModel.FAST, "f8", (12, 44), 4, parents=(-1, 0, 1, 0)),
}


@contextmanager
def forced(model):
    """Make the encoder use this model, and inter frames wherever it has tried them."""
    with (
        mock.patch.object(encoder, "choose_model", lambda *_: model),
        mock.patch.object(StripeModeDecision, "choose_inter", lambda *_: True),
    ):
        yield


def with_parents(parents):
    return mock.patch.object(encoder, "choose_parents", lambda *_: list(parents)) if parents else nullcontext()


def clip_of(case):
    clip = scene(case.dtype, case.shape, case.frames, case.noise)
    if case.dtype == "f4":  # codes that wrap
        clip[:, 2, :3] = random_bits("f4", clip[:, 2, :3].shape)
    if case.parents:
        clip[1] = clip[0]  # a repeat, which hands on a state that other frames share
    return clip


def encode(name):
    case = CASES[name]
    with (
        forced(case.model),
        with_parents(case.parents),
        mock.patch.object(encoder, "_QUICK_TABLE_SHARE", case.quick_table),
    ):
        return mscvideo.encode(clip_of(case), lossless=True, threads=1)
