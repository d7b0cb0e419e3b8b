"""Files of made-up chunks, which test the container apart from the codec."""

import io
import random
import zlib

import numpy as np

from mscvideo._container import packets
from mscvideo._container.access import Memory, Pipe
from mscvideo._container.body import Body
from mscvideo._container.damage import Damage
from mscvideo._container.demuxer import Demuxer
from mscvideo._container.muxer import Muxer
from mscvideo._container.records import Chunk, FrameRecord, Layout, Method, Stream
from mscvideo._metadata import Metadata

LAYOUT = Layout(480, 640, 1, np.dtype("uint16"))


def chunk(rng, frames, size):
    def record():
        streams = {
            stream: rng.randbytes(rng.randint(1, size)) for stream in rng.sample(list(Stream), rng.randint(0, 3))
        }
        return FrameRecord(rng.choice([0, 0, 1, 300]), streams)

    method, parameters = rng.choice(list(Method)), rng.randbytes(rng.randint(0, 4))
    records = [record() for _ in range(frames)]
    return Chunk(method, parameters, records, 0, bytes(7 * n % 64 for n in range(frames) if frames > 1))


def make_file(plan=((3,), (1, 1, 1), (2,), (3,)), size=6, seed=0, last=False):
    """`plan` lists the frames in each packet of each group. Gives the file, and (first, group, body, span)s."""
    rng, data, written = random.Random(seed), bytearray(), []
    muxer = Muxer(data.extend, LAYOUT, False, Metadata(unit=0.001, extra={"a": 1}, intrinsics=np.eye(3)))
    for group, counts in enumerate(plan):
        for position, count in enumerate(counts):
            first, start = muxer.frames, muxer.size
            numbers = range(first, first + count)
            body = Body(chunk(rng, count, size), [n * n / 10 for n in numbers], [f"f{n}.png" for n in numbers])
            muxer.add(body, starts=position == 0, last=last and (group, position) == (len(plan) - 1, len(counts) - 1))
            written.append((first, group, body, range(start, muxer.size)))
    muxer.finish()
    return bytes(data), written


def salvage(data, pipe=False):
    """The bodies by first frame, and the faults."""
    demuxer = Demuxer(Pipe(io.BytesIO(data)) if pipe else Memory(data), salvage=True)
    events = list(demuxer.walk())
    bodies = {event.first: event.body for event in events if not isinstance(event, Damage)}
    return bodies, demuxer.faults + [event for event in events if isinstance(event, Damage)]


def split(data):
    """The header and the packets of an intact file."""
    found, offset = [], 12
    while offset < len(data):
        packet, offset, *_ = packets.read(Memory(data), offset, data[:12])
        found.append(packet)
    return data[:12], found


def join(seed, parts):
    """A file with valid checksums, whatever the packets hold."""
    data = seed
    for packet in parts:
        data += packet.pack(len(data), seed)
    return data


def checksummed(seed, raw):
    return raw + zlib.crc32(seed + raw).to_bytes(4, "little")
