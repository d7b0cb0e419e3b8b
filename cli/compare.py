"""mscvideo compare: measure a clip's error against its original."""

import argparse
import json

from mscvideo._errors import OptionError

from .clips import add_clip_flags, open_frames
from .files import positive_ratio
from .terminal import progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "mscvideo compare ORIGINAL... CODED [options]"
    parser.add_argument("original", nargs="+", metavar="ORIGINAL", help="anything that encode reads")
    parser.add_argument("coded", metavar="CODED", help="a .mscv file, or another codec's output")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--peak", type=positive_ratio, metavar="V", help="the PSNR's (255 for uint8, else the range)")
    add_clip_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from mscvideo._tools.compare import ErrorStats, zip_frames

    if arguments.coded == "-" and "-" in arguments.original:
        raise OptionError("only one of the clips can come from stdin")
    with (
        open_frames(arguments.original, arguments) as original,
        open_frames([arguments.coded], arguments, flags=False) as coded,
    ):
        stats = ErrorStats((coded if coded.reader else original).metadata.invalid)
        for (before, _), (after, _) in progress(zip_frames(original.frames, coded.frames), original.count):
            stats.add(before, after)
    report = stats.report(float(arguments.peak or 0))
    if arguments.json:
        print(json.dumps(report))
        return
    psnr = "infinite" if report["rmse"] == 0 else "unknown: the original is flat; pass --peak"
    lines = {
        "frames": report["frames"],
        "RMSE": f"{report['rmse']:.5g}",
        "PSNR": psnr if report["psnr"] is None else f"{report['psnr']:.2f} dB (peak {report['peak']:.6g})",
        "worst error": f"{report['worst_error']:.5g}" + f" (frame {report['worst_frame']})" * (report["rmse"] > 0),
        **({"end-point error": f"{report['end_point_error']:.5g}"} if "end_point_error" in report else {}),
        "hole mismatches": report["hole_mismatches"],
    }
    for name, value in lines.items():
        print(f"{name:17}{value}")
