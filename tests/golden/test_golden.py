import itertools

import golden_files
import pytest
from golden_files import EXPECTED

import mscvideo
from mscvideo._bitstream.frame_header import FrameHeader, Mode
from mscvideo._bitstream.parameters import Parameters
from mscvideo._bitstream.values.domain import Domain
from mscvideo._container.records import Method, Stream
from mscvideo._settings import BACKENDS, OPERATORS


@pytest.mark.parametrize("name", EXPECTED)
def test_a_golden_file_gives_its_frames(name):
    assert golden_files.described(mscvideo.decode(golden_files.data(name))) == EXPECTED[name]


def test_names_times_and_metadata_are_read():
    with mscvideo.open(golden_files.data("described")) as clip:
        assert list(clip.timestamps) == [number * number / 30 for number in range(5)]
        assert list(clip.names) == [f"00{number}.png" for number in range(5)]
        assert (clip.metadata.unit, clip.metadata.extra) == (0.001, {"camera": "left"})


def test_the_files_cover_the_format():
    assert {path.stem for path in golden_files.FOLDER.glob("*.mscv")} == set(EXPECTED)
    seen = set()
    for layout, pieces in map(golden_files.contents, EXPECTED):
        for piece in pieces:
            method, fields, records, *_ = piece.chunk
            seen |= {(method.name, layout.dtype.name), (method.name, layout.channels), (method.name, f"{piece.starts}")}
            seen |= {stream.name for record in records for stream, data in record.streams.items() if data}
            if method == Method.PREDICTIVE:
                seen.add(("model", fields[0]))
                continue
            parameters = Parameters.unpack(fields, layout.dtype, len(records), 1)
            seen.add((parameters.operator, parameters.backend))
            switches = {
                "fast contours": parameters.fast_contours,
                "inverse": parameters.scale.domain == Domain.INVERSE,
                "gap": parameters.scale.gap,
            }
            seen |= {name for name, on in (switches | {"repeats": any(parameters.repeats)}).items() if on}
            for record in records if parameters.operator == "multiscale" else []:
                header = FrameHeader.unpack(record.tag, 1)
                seen |= {(header.mode.name, parameters.backend), ("skip", header.skip)}
    kinds = ["uint8", "uint16", "float16", "float32", "float64", 1, 2, "True", "False"]
    wanted = {
        *itertools.product(Method.__members__, kinds),
        *Stream.__members__,
        "fast contours",
        "inverse",
        "gap",
        "repeats",
    }
    modes = [mode.name for mode in Mode if not mode.has_blocks]
    wanted |= {*itertools.product([*OPERATORS, *modes], BACKENDS), *itertools.product(["model"], range(5))}
    assert (wanted | {("skip", True)}) - seen == set()
