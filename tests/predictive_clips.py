"""Generated clips, and round trips through the predictive method alone."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._container.records import Layout, Loss
from mscvideo._decoder.predictive import PredictiveDecoder
from mscvideo._encoder.predictive.encoder import PredictiveEncoder
from mscvideo._encoder.predictive.scene_cuts import StripeModeDecision
from mscvideo._encoder.target import Target
from mscvideo._invalid import hole_value
from mscvideo._settings import Settings
from mscvideo._workers import Workers

DTYPES = ["u1", "u2", "f2", "f4", "f8"]
VARIANTS = [{"preset": "fast"}, {}, {"preset": "best"}, {"entropy": "lpaq2"}, {"entropy": "zstd"}]


def scene(dtype, shape=(40, 56), frames=3, noise=0.7, holes=True, seed=0):
    """A disc that moves in front of a curved wall, with values from about 30 to 230."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[: shape[0], : shape[1]] / max(shape[:2])
    wall = 150 + rng.uniform(-40, 40) * x + rng.uniform(-30, 30) * y + 9 * np.sin(rng.uniform(3, 9) * x * y)
    clip = np.stack(
        [np.where((x - 0.3 - t / 50) ** 2 + (y - 0.3) ** 2 < 0.03, 40 + 30 * x, wall) for t in range(frames)]
    )
    if len(shape) == 3:
        clip = np.stack([clip, 260 - clip], -1)
    clip = (clip + rng.normal(0, noise, clip.shape)).clip(1, 254).astype(dtype)
    if holes:
        marks = {"u1": [0], "u2": [0, 65535]}.get(dtype, [np.nan, np.inf, -65504])
        clip[:, shape[0] // 2 + 1 :, : shape[1] // 4] = marks[0]
        specks = rng.random(clip.shape) < 0.01
        clip[specks] = rng.choice(marks, specks.sum())
    return clip


def random_bits(dtype, shape, seed=0):
    data = np.random.default_rng(seed).bytes(int(np.prod(shape)) * np.dtype(dtype).itemsize)
    return np.frombuffer(data, dtype).reshape(shape).copy()


def layout_of(clip):
    return Layout(*clip.shape[1:3], clip[0, 0, 0].size, clip.dtype)


def encode(clip, max_error=None, rmse=None, inverse=False, relative=False, threads=1, **options):
    settings = Settings(**options)
    target = Target(
        hole_value(clip.dtype, settings.invalid), Domain.LOG if relative else Domain(inverse), rmse, max_error
    )
    with Workers(threads) as workers:
        encoder = PredictiveEncoder(layout_of(clip), settings, workers, target.invalid)
        calls = [[frame] for frame in clip] if settings.low_latency else [list(clip)]
        results = [encoder.encode(frames, target) for frames in calls]
    return [chunk for chunk, _ in results], sum((loss for _, loss in results), Loss())


def decode(chunks, layout, threads=1):
    outs = [np.empty((len(chunk.records), *layout.shape), layout.dtype) for chunk in chunks]
    with Workers(threads) as workers:
        decoder = PredictiveDecoder(2, layout, workers)
        for chunk, out in zip(chunks, outs, strict=True):
            decoder.decode(chunk, out)
    return np.concatenate(outs)


def sizes(chunks):
    return [record.size for chunk in chunks for record in chunk.records]


def round_trip(clip, **options):
    """The decoded clip, and each frame's bytes."""
    chunks, _ = encode(clip, **options)
    return decode(chunks, layout_of(clip)), sizes(chunks)


@contextmanager
def forced(model):
    """Make the encoder use this model, and inter frames wherever it has tried them."""
    with (
        mock.patch("mscvideo._encoder.predictive.encoder.choose_model", lambda *_: model),
        mock.patch.object(StripeModeDecision, "choose_inter", lambda *_: True),
    ):
        yield
