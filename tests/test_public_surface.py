"""What is listed here is promised for good. Add to it, but never rename or remove."""

import dataclasses
import inspect
from pathlib import Path

import pytest

import mscvideo
from mscvideo._api.functions import Options
from mscvideo._settings import Settings
from mscvideo_cli.main import COMMANDS, build_parser

OPTIONS = """rmse psnr bpp max_error lossless peak inverse invalid operator entropy preset keyint low_latency lambda_
    density levels relative verify threads executor metadata"""
READING = "--channel --dtype --expand-range --flow --packing --pix-fmt --size"
MEANING = "--baseline --far --intrinsics --kind --near --unit"
OUTPUT = "-o --output -f --force"
TREES = "-r --recursive --dry-run --include --exclude --scheduler"
FLAGS = {
    "encode": f"""{TREES} {READING} {MEANING} {OUTPUT} -q --quiet --camera --cameras --rate --timestamps --threads
        --frames --crop
        --rmse --psnr --peak --bpp --max-error --lossless --inverse --no-inverse --invalid --preset --keyint
        --low-latency --operator --entropy --lambda --density --levels --relative --no-relative --verify""",
    "decode": f"""{TREES} {OUTPUT} -q --quiet --frames --salvage --threads --allow-loss --dtype --format --pix-fmt
        --timestamps --to-unit""",
    "info": "--json",
    "verify": "-q --quiet --threads",
    "compare": f"{READING} --invalid --json --peak",
    "preview": f"{READING} {OUTPUT} -q --quiet --frames --invalid --original --range",
    "view": f"""{READING} {MEANING} -q --quiet --camera --cameras --color --colour --host --invalid --no-browser
        --original --port""",
    "bench": f"{READING} {OUTPUT} --frames --invalid --json --no-plot --operators --preset",
    "export": f"{MEANING} {OUTPUT} -q --quiet --allow-loss --camera --frames --to --to-unit",
    "compile": "-q --quiet --cpu --decode-only --threads",
}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def signature(function):
    whole = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in whole.parameters.values()]
    return str(whole.replace(parameters=bare, return_annotation=whole.empty))


def test_names():
    errors = {"Error", "FormatError", "InputError", "OptionError", "OutputError"}
    assert (
        public(mscvideo)
        == set(mscvideo.__all__)
        == {"encode", "decode", "open", "read", "Reader", "Writer", "Metadata", *errors}
    )
    assert all(issubclass(getattr(mscvideo, name), mscvideo.Error) for name in errors)
    assert public(mscvideo.Reader) == {"close", "dtype", "metadata", "metres", "names", "shape", "timestamps"}
    assert public(mscvideo.Writer) == {"close", "write"}
    folder = Path(mscvideo.__file__).parent
    assert [path.name for path in folder.iterdir() if not path.name.startswith(("_", "."))] == ["py.typed"]


def test_arguments():
    assert signature(mscvideo.encode) == "(frames, **options)"
    assert signature(mscvideo.decode) == "(data, *, threads=None)"
    assert signature(mscvideo.open) == "(file, mode='r', **options)"
    assert signature(mscvideo.Writer.write) == "(self, frame, *, timestamp=None, name=None)"
    assert signature(mscvideo.Reader.metres) == "(self, index)"
    settings = {field.name for field in dataclasses.fields(Settings)}
    assert set(OPTIONS.split()) == Options.__annotations__.keys() == settings | {"threads", "executor", "metadata"}
    assert " ".join(field.name for field in dataclasses.fields(mscvideo.Metadata)) == (
        "kind unit near far baseline intrinsics poses frame_rate bits color_range invalid extra"
    )


@pytest.mark.parametrize("command", sorted({*FLAGS, *COMMANDS}))
def test_flags(command):
    parser = build_parser(command)._subparsers._group_actions[0].choices[command]
    assert {flag for action in parser._actions for flag in action.option_strings} == {
        "-h",
        "--help",
        *FLAGS[command].split(),
    }
