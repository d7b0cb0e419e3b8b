"""Small bags, .sens and .r3d files, laid out as the programs that record them do."""

import io
import json
import struct
import tarfile
import zipfile
import zlib

import liblzfse
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

START = 1_700_000_000 * 10**9  # nanoseconds
PERIOD = 40 * 10**6
LENS = np.array([[30.0, 0, 16], [0, 31, 9], [0, 0, 1]])
TF = "tf2_msgs/msg/TFMessage"


class Ros:
    """Makes messages, and bags of the kinds `bag`, `db3` and `mcap`."""

    def __init__(self, kind):
        self.kind, self.old = kind, kind == "bag"
        self.store = get_typestore(Stores.ROS1_NOETIC if self.old else Stores.ROS2_HUMBLE)
        if TF not in self.store.types:
            self.store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))

    def message(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def header(self, number, frame="optical"):
        """`number` counts frames, and None leaves the stamp at 0."""
        time = 0 if number is None else START + round(number * PERIOD)
        stamp = self.message("builtin_interfaces/Time", *divmod(time, 10**9))
        return self.message("std_msgs/Header", *[0] * self.old, stamp, frame)

    def image(self, pixels, encoding, number, padding=0):
        rows = np.pad(np.frombuffer(pixels.tobytes(), np.uint8).reshape(len(pixels), -1), ((0, 0), (0, padding)))
        fields = *pixels.shape[:2], encoding, int(pixels.dtype.byteorder == ">"), rows.shape[1], rows.ravel()
        return self.message("sensor_msgs/Image", self.header(number), *fields)

    def images(self, frames, encoding="16UC1", **more):
        return [self.image(pixels, encoding, number, **more) for number, pixels in enumerate(frames)]

    def compressed(self, described, pictures):
        return [
            self.message("sensor_msgs/CompressedImage", self.header(number), described, np.frombuffer(data, np.uint8))
            for number, data in enumerate(pictures)
        ]

    def camera_info(self, height, width, raw=LENS, rectified=LENS, binning=0, number=0):
        projection = np.column_stack([rectified, np.zeros(3)]).ravel()
        region = self.message("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        fields = height, width, "plumb_bob", np.zeros(5), raw.ravel(), np.eye(3).ravel(), projection
        return self.message("sensor_msgs/CameraInfo", self.header(number), *fields, binning, binning, region)

    def transform(self, parent, child, number, position, rotation=(0, 0, 0, 1)):
        step, turn = (
            self.message("geometry_msgs/Vector3", *position),
            self.message("geometry_msgs/Quaternion", *rotation),
        )
        motion = self.message("geometry_msgs/Transform", step, turn)
        stamped = self.message("geometry_msgs/TransformStamped", self.header(number, parent), child, motion)
        return self.message("tf2_msgs/TFMessage", [stamped])

    def save(self, folder, topics, compression=None):
        """Each topic's messages are recorded one period apart, 3 ms after their stamps."""
        if self.old:
            writer, serialise = rosbag1.Writer(path := folder / "a.bag"), self.store.serialize_ros1
            if compression:
                writer.set_compression(writer.CompressionFormat[compression])
        else:
            plugin = rosbag2.StoragePlugin["MCAP" if self.kind == "mcap" else "SQLITE3"]
            writer = rosbag2.Writer(path := folder / "a", version=9, storage_plugin=plugin)
            serialise = self.store.serialize_cdr
            if compression:
                writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        with writer:
            links = {
                name: writer.add_connection(name, one[0].__msgtype__, typestore=self.store)
                for name, one in topics.items()
            }
            for number in range(max(map(len, topics.values()))):
                for name, messages in topics.items():
                    for message in messages[number : number + 1]:
                        time = START + number * PERIOD + 3 * 10**6
                        writer.write(links[name], time, serialise(message, message.__msgtype__))
        return path


def rvl(pixels):
    """Wilson's run-length and variable-length code, after the width and height."""
    values, numbers, previous = pixels.ravel().tolist(), [], 0
    while values:
        zeros = next((at for at, value in enumerate(values) if value), len(values))
        others = [*values[zeros:], 0].index(0)
        numbers += zeros, others
        for value in values[zeros : zeros + others]:
            step, previous = value - previous, value
            numbers.append(2 * step if step >= 0 else -2 * step - 1)
        del values[: zeros + others]
    digits = ""
    for number in numbers:
        *low, top = reversed(f"{number:o}")
        digits += "".join(f"{int(digit) + 8:x}" for digit in low) + top
    words = np.frombuffer(bytes.fromhex(digits + "0" * (-len(digits) % 8)), ">u4")
    return struct.pack("<II", *pixels.shape[::-1]) + words.astype("<u4").tobytes()


def sens(frames, poses, compression=1):
    lens = np.eye(4)
    lens[:3, :3] = LENS
    height, width = frames.shape[1:]
    data = (
        struct.pack("<IQ", 4, 15)
        + b"StructureSensor"
        + np.array([2 * lens, np.eye(4), lens, np.eye(4)], "<f4").tobytes()
    )
    data += struct.pack("<iiIIIIfQ", 2, compression, 2 * width, 2 * height, width, height, 1000, len(frames))
    for number, (frame, pose) in enumerate(zip(frames, poses, strict=True)):
        packed = zlib.compress(frame.tobytes()) if compression else frame.tobytes()
        data += pose.astype("<f4").tobytes() + struct.pack("<4Q", 1, 10**6 + 40_000 * number, 4, len(packed))
        data += b"jpeg" + packed
    return data + struct.pack("<Q", 0)


def record3d(frames, **fields):
    """The files of a recording whose colour has four times the depth's width."""
    height, width = frames.shape[1:]
    document = {"w": 4 * width, "h": 4 * height, "dw": width, "dh": height, "fps": 60, **fields}
    files = {f"rgbd/{number}.depth": liblzfse.compress(frame.tobytes()) for number, frame in enumerate(frames)}
    known = {key: value for key, value in document.items() if value is not None}
    return {"metadata": json.dumps(known).encode(), "rgbd/0.jpg": b"jpeg", **dict(sorted(files.items()))}


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def tarred(files, compression=""):
    """A file whose contents are text is a symbolic link to that path."""
    with tarfile.open(fileobj=(file := io.BytesIO()), mode=f"w:{compression}") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            if isinstance(data, str):
                entry.type, entry.linkname, data = tarfile.SYMTYPE, data, b""
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return file.getvalue()
