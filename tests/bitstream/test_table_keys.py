import itertools
import random

import numpy as np

from mscvideo._bitstream.predictive import maps
from mscvideo._container.fields import Fields, signed_varint, varint
from mscvideo._errors import FormatError


def plain_keys(first, data, room):
    fields, differences = Fields(data), []
    try:
        while fields.position < len(data):
            differences.append(fields.signed_varint())
    except FormatError:
        return []
    keys = [key % 2**64 for key in itertools.accumulate([first, *itertools.accumulate(differences)])]
    return keys if len(keys) <= room and all(a < b for a, b in itertools.pairwise(keys)) else []


def test_a_tables_keys_are_the_sums_of_its_second_differences():
    rng, accepted = random.Random(0), 0
    for _ in range(2000):
        first, room = rng.choice([0, 5, 2**63, 2**64 - 9]), rng.choice([3, 9, 9])
        numbers = [rng.choice([0, 1, 1, -1, 300, 2**40, 2**63 - 1, -(2**63)]) for _ in range(rng.randrange(5))]
        data = b"".join(map(signed_varint, numbers))
        data += rng.choice([b""] * 6 + [b"\x80", varint(2**64), b"\x82" + b"\x80" * rng.choice([8, 9]) + b"\0"])
        keys = np.full(room, first, np.uint64)
        count = maps._add_up_keys(np.frombuffer(bytearray(data), np.uint8), keys)
        assert keys[:count].tolist() == plain_keys(first, data, room)
        accepted += count > 2
    assert accepted > 100
