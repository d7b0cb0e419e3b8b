"""A frame by number is that of the whole clip, and costs only the frames and bytes that it depends on."""

import io
import random

import golden_files
import numpy as np
import predictive_clips
import pytest
import scenes
import version2_files

import mscvideo
from mscvideo._api import random_access
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.body import Body
from mscvideo._container.muxer import Muxer
from mscvideo._decoder import predictive, segments
from mscvideo._decoder.room import Room
from mscvideo._encoder.tuning import Modes

GOLDEN = [(files, name) for files in (golden_files, version2_files) for name in files.EXPECTED]


class Counted(io.BytesIO):
    total = 0

    def read(self, count):
        data = super().read(count)
        self.total += len(data)
        return data


@pytest.fixture
def work(monkeypatch):
    """Has an entry for each frame of segments, and each predictive stripe, that is decoded."""
    done, finish, read = [], segments._FrameJob.finish, predictive.read_stripe
    monkeypatch.setattr(segments._FrameJob, "finish", lambda job, *a: done.append(job.entry.frame) or finish(job, *a))
    monkeypatch.setattr(predictive, "read_stripe", lambda *a: done.append(None) or read(*a))
    return done


@pytest.fixture(scope="module")
def moving(make_clip):
    """20 frames of segments, none of them repeated."""
    data = mscvideo.encode(make_clip(20, 24, 32), lambda_=3000, preset="fast", threads=1)
    return mscvideo.decode(data), data


@pytest.fixture(scope="module")
def noisy(make_clip):
    """Two groups of large records."""
    frames = make_clip(12, 40, 64, noise=300)
    return frames, mscvideo.encode(frames, lossless=True, preset="fast", keyint=6)


@pytest.mark.parametrize(("source", "name"), GOLDEN, ids=[f"{source.__name__}-{name}" for source, name in GOLDEN])
def test_any_frames_in_any_order_are_those_of_the_whole_clip(source, name):
    data, rng = source.data(name), random.Random(name)
    frames = mscvideo.decode(data, threads=1)
    count = len(frames)
    for threads, room in ((1, None), (2, Room(2, 1))):
        clip = mscvideo.open(data, threads=threads)
        clip._by_number._room = room or clip._by_number._room
        for number in [*rng.sample(range(count), count), *range(count if room else 0)]:
            assert clip[number].tobytes() == frames[number].tobytes(), number
    part = slice(rng.randrange(count), None, rng.choice([1, 2, 3, -2]))
    assert clip[part].tobytes() == frames[part].tobytes()


def test_the_frames_that_most_others_wait_for_are_decoded_first(moving, work):
    mscvideo.decode(moving[1], threads=1)
    assert work[:8] == [0, 16, 8, 12, 4, 14, 15, 13]


def test_a_frame_of_segments_needs_only_its_references(moving, work, monkeypatch):
    (frames, data), shown, samples = moving, [], Scale.samples
    monkeypatch.setattr(Scale, "samples", lambda *arguments: shown.append(1) or samples(*arguments))
    for number, needed in ((0, [0]), (16, [0, 16]), (5, [0, 16, 8, 4, 6, 5]), (17, [0, 16, 19, 17])):
        for read in (lambda clip, n: clip[n], lambda clip, n: clip[n : n + 1][0], next_frame):
            del work[:], shown[:]
            assert np.array_equal(read(mscvideo.open(data, threads=1), number), frames[number])
            assert (work, shown) == (needed, [1])


def next_frame(clip, number):
    return next(clip._frames(number, number + 1)).samples


def test_the_papers_operators_need_no_other_frame(make_clip, work):
    data = mscvideo.encode(make_clip(5, 16, 16), operator="p0", lambda_=3000, preset="fast")
    assert np.array_equal(mscvideo.open(data)[3], mscvideo.decode(data)[3])
    assert work[0] == 3 and len(work) == 1 + 5


@pytest.mark.parametrize("low_latency", [False, True])
def test_a_chain_stops_at_the_frame_and_starts_at_the_last_stored_one(make_clip, work, low_latency):
    frames = make_clip(7, 8, 8, noise=2)
    frames[3:5].view(np.uint8)[:] = np.random.default_rng(0).integers(0, 256, (2, 8, 16))
    data = mscvideo.encode(frames, lossless=True, preset="fast", low_latency=low_latency)
    for number, most in ((0, 1), (2, 3), (4, 1), (6, 2)):
        work.clear()
        assert np.array_equal(mscvideo.open(data)[number], frames[number]) and len(work) <= most


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("order", [range, lambda count: random.Random(0).sample(range(count), count)])
def test_no_frame_is_decoded_twice(moving, noisy, work, threads, order):
    one_group = noisy[0], mscvideo.encode(noisy[0], lossless=True, preset="fast")
    for frames, data in (moving, noisy if order is range else one_group):
        work.clear()
        clip = mscvideo.open(data, threads=threads)
        assert all(np.array_equal(clip[number], frames[number]) for number in order(len(frames)))
        assert len(work) == len(frames)


def test_reading_in_order_decodes_ahead_and_keeps_little(make_clip, work, monkeypatch):
    monkeypatch.setattr(random_access, "group_length", lambda *_: 8)
    frames = make_clip(60)
    clip = mscvideo.open(mscvideo.encode(frames, lossless=True, preset="fast", keyint=2), threads=2)
    leads = []
    for number, frame in enumerate(frames):
        assert np.array_equal(clip[number], frame) and len(clip._by_number._frames) <= 16
        leads.append(len(work) - number)
    assert len(work) == len(frames) and leads[:2] == [1, 1] and max(leads) >= 8


def test_a_frame_costs_its_own_bytes(noisy):
    frames, data = noisy
    sizes = [record.size for piece in golden_files.packets(data)[1] for record in piece.chunk.records]
    for read in (lambda clip, n: clip[n], lambda clip, n: clip[n : n + 1][0], next_frame):
        for number, needed in ((0, sizes[:1]), (7, sizes[6:8])):
            file = Counted(data)
            assert np.array_equal(read(mscvideo.open(file), number), frames[number])
            assert sum(needed) < file.total < sum(needed) + 500 < sum(needed) + min(sizes)
    file = Counted(data)
    assert mscvideo.open(file).timestamps is None and file.total < 500


@pytest.mark.parametrize("indexed", [False, True])
def test_damage_never_gives_a_wrong_frame(noisy, indexed):
    frames, data = noisy
    if not indexed:
        frames, data = frames[:4], mscvideo.encode(frames[:4], lossless=True, preset="fast", keyint=2)
    rng, outcomes = random.Random(0), set()
    starts = [piece.offset for piece in golden_files.packets(data)[1]]
    for at in [*(start + n for start in starts for n in range(50)), *rng.sample(range(len(data)), 100)]:
        damaged = data[:at] + rng.choice([bytes([data[at] ^ 1 << rng.randrange(8)]), b""]) + data[at + 1 :]
        number = rng.randrange(len(frames))
        try:
            clip = mscvideo.open(damaged, threads=1)
            assert np.array_equal(clip[number] if at % 2 else clip[number : number + 1][0], frames[number])
            outcomes.add("read")
        except mscvideo.FormatError:
            outcomes.add("refused")
    assert len(outcomes) == 2


@pytest.mark.parametrize("threads", [1, 2])
def test_damage_costs_only_the_frames_that_depend_on_it(noisy, threads):
    frames, data = noisy
    at = golden_files.packets(data)[1][1].offset - 100  # in the first group's last frame
    clip = mscvideo.open(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :], threads=threads)
    assert np.array_equal([clip[number] for number in range(5)], frames[:5]) and np.array_equal(clip[:5], frames[:5])
    with pytest.raises(mscvideo.FormatError, match="data is damaged: frame 5 is lost"):
        clip[5]
    assert np.array_equal(clip[6], frames[6])


def test_a_frame_that_misses_its_check_is_refused(noisy):
    layout, (piece, _) = golden_files.packets(noisy[1])
    checks, data = bytearray(piece.chunk.frame_checks), bytearray()
    checks[2] ^= 1
    Muxer(data.extend, layout, True, mscvideo.Metadata()).add(
        Body(piece.chunk._replace(frame_checks=checks)), last=True
    )
    assert np.array_equal(mscvideo.open(data)[1], noisy[0][1])
    for read in (lambda: mscvideo.open(data)[2], lambda: mscvideo.decode(data)):
        with pytest.raises(mscvideo.FormatError, match="do not match the hash"):
            read()


def test_a_predictive_frame_needs_only_its_run_and_the_first(work):
    frames = predictive_clips.scene("u2", (64, 128), 20, noise=3)
    data = mscvideo.encode(frames, lossless=True, preset="fast")
    for number, needed in ((7, 8), (8, 2), (18, 4)):
        work.clear()
        assert np.array_equal(mscvideo.open(data)[number], frames[number]) and len(work) == needed


def test_unpredicted_frames_refer_to_the_top_of_the_hierarchy(work, monkeypatch):
    monkeypatch.setattr(Modes, "FLAT_FROM_BYTES", 0)
    monkeypatch.setattr(Modes, "BREAK_EVEN", 100)  # no inter mode is worth a trial
    frames = scenes.moving(17, 48, 64, speed=2.5, pan=5)
    data = mscvideo.encode(frames, rmse=0.5, preset="fast", threads=1)
    decoded = mscvideo.decode(data)
    work.clear()
    assert np.array_equal(mscvideo.open(data)[5], decoded[5]) and work == [0, 16, 8, 5]
    assert scenes.rmse(frames, decoded) <= 0.5
