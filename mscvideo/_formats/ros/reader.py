"""Reads one image topic of a bag, with its unit, times and cameras."""

import re
import tempfile
from array import array
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, BinaryIO, cast

import numpy as np

from mscvideo._formats import foreign
from mscvideo._formats.frames import SKIPPED, Frame
from mscvideo._formats.names import DATA_ROLES, role_of
from mscvideo._formats.ordering import typical_rate
from mscvideo._formats.reading import ReadJob, quote_names
from mscvideo._formats.refusals import NoFramesError, about
from mscvideo._formats.ros import calibration, images, transforms
from mscvideo._formats.ros.bag import ENCODINGS, Bag, nanoseconds, open_bag
from mscvideo._formats.streams import Streams, pick, ranked

_REALSENSE = re.compile(r"(/device_\d+/sensor_\d+)/Depth_\d+/image/data")
_REP_118_UNITS = {"uint16": 0.001, "float32": 1.0, "float64": 1.0}
_RATE_FRAMES = 32  # enough to tell the rate by


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    with open_bag(file, job) as bag:
        topic = _choose(bag, job)
        job.count, first = bag.topics[topic].length, bag.first(topic)
        with about(f"frame 0 of {topic}"):
            samples = images.samples(images.image_of(first), job)
        _describe(bag, topic, first, samples, job)
        stamped = _survey(bag, topic, first, samples.shape, job)
        for index, message in enumerate(bag.messages([topic])):
            parsed = bag.parse(message)
            if index:
                with about(f"frame {index} of {topic}"):
                    samples = SKIPPED if job.skips else images.samples(images.image_of(parsed), job)
            stamp = nanoseconds(parsed.header.stamp)
            yield Frame(samples, Fraction(stamp if stamped and (stamp or not index) else message.time, 10**9))


def streams(file: BinaryIO, job: ReadJob) -> Streams:
    with open_bag(file, job) as bag:
        return _streams(bag, job)


def _streams(bag: Bag, job: ReadJob) -> Streams:
    """Topics in an encoding of depth or flow. Their names only decide among them, or speak for one of 8 bits."""
    wide, narrow = {}, {}
    for topic in bag.of_type(*images.TYPES):
        image, role = images.image_of(bag.first(topic)), role_of(topic)
        components = images.components(image)
        wide[topic] = "other" if not components else "flow" if components == 2 else role
        narrow[topic] = role if role in DATA_ROLES and getattr(image, "encoding", "") in ("mono8", "8UC1") else "other"
    found = ranked(wide, job.options.flow)
    found = found if found.likely else ranked(narrow, job.options.flow)
    return found._replace(named=bool(found.likely))


def _choose(bag: Bag, job: ReadJob) -> str:
    found, wanted = _streams(bag, job), job.take_channel()
    if found.likely or (found.others and wanted is not None):
        return pick("topic", found, wanted, job)
    if found.others:
        raise NoFramesError(f"none of its topics is depth or flow; --channel picks one of {quote_names(found.others)}")
    if job.name.lower().endswith((".svo", ".svo2")):
        raise foreign.ZED.error()
    for name, topic in bag.topics.items():
        if "Image" in topic.type and topic.encoding not in ENCODINGS:
            what = f"{topic.type!r} in {topic.encoding!r}"
            raise NoFramesError(f"its topic {name!r} holds {what}, which cannot be read; only ROS images can")
    listed = f"its topics: {quote_names(sorted(bag.topics), 8)}" if bag.topics else "it has no messages"
    raise NoFramesError(f"the bag holds no images; {listed}")


def _describe(bag: Bag, topic: str, first: Any, samples: np.ndarray, job: ReadJob) -> None:
    """The kind and unit. REP 118 gives depth in metres as floats, and in millimetres as uint16."""
    role = role_of(topic)
    if hasattr(first, "min_disparity"):
        baseline = first.T if hasattr(first, "T") else first.t
        job.kind, job.unit = "disparity", 1.0
        job.facts["baseline"] = baseline if 0 < baseline < np.inf else None
    elif role == "disparity":
        job.kind = role
    elif samples.ndim == 2 and role in ("depth", None) and job.options.packing is None:
        job.kind, job.unit = "depth", _realsense_unit(bag, topic) or _REP_118_UNITS.get(samples.dtype.name)


def _realsense_unit(bag: Bag, topic: str) -> float | None:
    match = _REALSENSE.fullmatch(topic)
    options = bag.of_type("std_msgs/msg/Float32", "std_msgs/msg/String") if match else []
    for name in options:
        if match and re.fullmatch(rf"{match[1]}/option/Depth[ _]Units/value", name):
            return float(f"{float(bag.first(name).data):.6g}")  # it was a float32, such as 0.0010000000475
    return None


def _survey(bag: Bag, topic: str, first: Any, shape: tuple[int, ...], job: ReadJob) -> bool:
    """Finds the rate and the cameras, which precede the frames in a .mscv file. That takes a pass over the bag.

    Returns whether the images' own stamps are in use. Some publishers leave them at 0, or never change them.
    """
    frame = first.header.frame_id.lstrip("/")
    info, tf = calibration.topic_for(bag, topic, frame), transforms.topics_for(bag, topic)
    changing = bool(tf) or (info is not None and bag.topics[info].length > 1)
    stamps, recorded = array("q"), array("q")
    with tempfile.TemporaryFile() as spool:
        lenses, tree = calibration.Calibrations(topic, shape, job), transforms.Tree(cast(BinaryIO, spool))
        if info and not changing:
            lenses.add(bag.first(info), 0)
        for message in bag.messages([topic, *tf, *filter(None, [info])] if changing else [topic]):
            parsed = bag.parse(message)
            if message.topic == topic:
                stamps.append(nanoseconds(parsed.header.stamp))
                recorded.append(message.time)
                if len(stamps) == _RATE_FRAMES and not changing:
                    break
            elif message.topic == info:
                lenses.add(parsed, nanoseconds(parsed.header.stamp) or message.time)
            else:
                tree.add(parsed, message.topic)
        stamped = len(set(stamps)) > 1 or (len(stamps) == 1 and stamps[0] != 0)
        if not stamped:
            job.note("its images have no times of their own, so they get those of their recording")
        times = np.array(stamps if stamped else recorded)
        job.rate = typical_rate([Fraction(time, 10**9) for time in times[:_RATE_FRAMES].tolist()])
        if info:
            job.keep_intrinsics(lenses.at(times))
        if tf:
            tree.keep_poses(frame, times, job)
    return stamped
