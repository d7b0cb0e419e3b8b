"""Names the kinds of file that cannot be read, so that a sound one is not called damaged."""

import re
from typing import NamedTuple

from mscvideo._formats.refusals import NoFramesError


class ForeignError(NoFramesError):
    what = ""


class Foreign(NamedTuple):
    what: str
    remedy: str = ""

    def error(self) -> ForeignError:
        error = ForeignError(f"it is {self.what}, which cannot be read" + (f"; {self.remedy}" if self.remedy else ""))
        error.what = self.what
        return error


_UNPACK = "unpack it first"
_SAVE = "save the frames as .npy or HDF5"
_EXPORT = "export its depth with the tool that wrote it"
_NOT_FRAMES = "depth is read as frames, not as points or meshes"

TORCH = Foreign("a PyTorch file", "such a pickle is never loaded; pass the tensor to mscvideo.encode, or save .npy")
_PICKLE = Foreign("a Python pickle", "a pickle is never loaded; save a plain array")
_OLD_MATLAB = Foreign("a MATLAB file older than version 7.3", "save it again with -v7.3, or as .npy")
OFFICE = Foreign("an office document")
ZARR = Foreign("a Zarr store", "open it with zarr, and pass the array to mscvideo.encode")
ZED = Foreign("a ZED recording (SVO)", "it holds stereo pictures, from which the ZED SDK exports depth")
DATABASE = Foreign("an SQLite database and no ROS 2 bag", _SAVE)

_SIGNATURES = {
    rb"7z\xbc\xaf\x27\x1c": Foreign("a 7z archive", _UNPACK),
    rb"Rar!\x1a\x07": Foreign("a RAR archive", _UNPACK),
    rb"PK\x07\x08": Foreign("a part of a split zip archive", _UNPACK),
    rb"MSCF\0\0\0\0": Foreign("a cabinet archive", _UNPACK),
    rb"07070[127]": Foreign("a cpio archive", _UNPACK),
    rb"!<arch>\n": Foreign("an ar archive", _UNPACK),
    rb"hsqs": Foreign("a SquashFS image", _UNPACK),
    rb"\x04\x22\x4d\x18": Foreign("an LZ4 file", _UNPACK),
    rb"LZIP\x01": Foreign("an lzip file", _UNPACK),
    rb"\x1f\x9d": Foreign("a file of Unix compress", _UNPACK),
    rb"bvx[-12n]": Foreign("an LZFSE file", "for Record3D, give the .r3d file or the folder with its metadata"),
    rb"PAR1": Foreign("a Parquet table", _SAVE),
    rb"ARROW1": Foreign("an Arrow table", _SAVE),
    rb"Obj\x01": Foreign("an Avro file", _SAVE),
    rb"%PDF-": Foreign("a PDF document"),
    rb"%!PS": Foreign("a PostScript document"),
    rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1": OFFICE,
    rb"ply\r?\n": Foreign("a PLY point cloud or mesh", _NOT_FRAMES),
    rb"# \.PCD|VERSION 0?\.[567]\s": Foreign("a PCD point cloud", _NOT_FRAMES),
    rb"LASF": Foreign("a LAS point cloud", _NOT_FRAMES),
    rb"ASTM-E57": Foreign("an E57 point cloud", _NOT_FRAMES),
    rb"glTF": Foreign("a glTF scene", _NOT_FRAMES),
    rb"BLENDER": Foreign("a Blender scene", "render its depth to EXR"),
    rb"\x80\x02\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19": TORCH,
    rb"\x80[\x02-\x05][\x95c(\]})\x8a]": _PICKLE,
    rb".{4}\0{4}\{ ?\"": Foreign("a safetensors file", _SAVE),
    rb"MATLAB 5\.0 MAT": _OLD_MATLAB,
    rb"\x0e\x03\x13\x01": Foreign("an HDF4 file", "h4toh5 converts it to HDF5"),
    rb"CDF[\x01\x02\x05]": Foreign("a classic netCDF file", "nccopy -k nc4 converts it to HDF5"),
    rb".{128}DICM": Foreign("a DICOM file", _SAVE),
    rb".{344}n[+i]1\0": Foreign("a NIfTI volume", _SAVE),
    rb"NRRD000": Foreign("an NRRD volume", _SAVE),
    rb"#ROS(RECORD|LOG) V1": Foreign("a ROS bag older than version 2.0", "rosbag fix converts it"),
    rb"NI10": Foreign("an OpenNI recording", _EXPORT),
    rb"VisionRe": Foreign("a VRS recording", _EXPORT),
    rb"RRF[0-9]": Foreign("a Rerun recording", _EXPORT),
    rb"\x7fELF|MZ\x90\0": Foreign("a program"),
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)": Foreign("a web page", "a download may have failed"),
}
_SUFFIXES = {
    ".svo": ZED,
    ".svo2": ZED,
    ".pt": TORCH,
    ".pth": TORCH,
    ".pkl": _PICKLE,
    ".pickle": _PICKLE,
    ".tfrecord": Foreign("a TFRecord file", _SAVE),
    ".tfrecords": Foreign("a TFRecord file", _SAVE),
    ".mdb": Foreign("an LMDB or Access database", _SAVE),
    ".xef": Foreign("a Kinect Studio recording", _EXPORT),
    ".klg": Foreign("a Kintinuous log", _EXPORT),
    ".zdf": Foreign("a Zivid capture", _EXPORT),
    ".pcap": Foreign("a capture of network packets", _EXPORT),
    ".obj": Foreign("an OBJ mesh", _NOT_FRAMES),
    ".stl": Foreign("an STL mesh", _NOT_FRAMES),
}
_MATLAB_4 = re.compile(rb"[\0\x0a\x14\x1e\x28\x32]\0\0\0.{8}[\0\x01]\0\0\0", re.DOTALL)  # type, size, complex or not
_TEXT = Foreign("text", _SAVE)
# FFmpeg decodes some pictures that are text, or that begin with a long header of text.
_TEXT_PICTURES = re.compile(rb"SIMPLE  =|XTENSION=|/\* XPM|#define |#\?R")


def identify(head: bytes, suffix: str) -> Foreign | None:
    """For a file that no reader has claimed."""
    found = next((kind for signature, kind in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), None)
    if suffix == ".mat" and _MATLAB_4.match(head):
        return _OLD_MATLAB
    if suffix in (".npy", ".npz") and head.startswith(b"\x80"):
        return _PICKLE
    return found or _SUFFIXES.get(suffix)


def as_text(head: bytes) -> Foreign | None:
    marked = head.startswith((b"\xff\xfe", b"\xfe\xff")) and b"\0" in head[2:4]
    plain = re.fullmatch(rb"[\t\n\r -~\x80-\xf4]+", head) and 2 * len(re.findall(rb"[ -~]", head)) > len(head)
    return _TEXT if (marked or plain) and not _TEXT_PICTURES.match(head) else None
