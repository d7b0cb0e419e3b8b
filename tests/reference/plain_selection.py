"""Surface selection: docs/spec/selection.md."""

import numpy as np
import plain_motion
from plain_cameras import NOTHING
from plain_notation import bits, octave
from plain_symbols import Parts, pick
from plain_warp import UNKNOWN, Ranks

PARTS = Parts(plain_motion.PARTS.rows)
SELECTION_HEADS = PARTS.heads(3)
SELECTION = PARTS.group(256, 512, 256, 256, 512, 256, 256, 128, 16, 18, 19, 49, 49, 81, 81, 10)


def level(v):
    return (v + 3 >> 2) + (v >= 16)


class Selection:
    """The page's L is `likelier` here, and its O is `out`."""

    def __init__(self, reader, merged, views, jump):
        self.reader, self.merged, self.views, self.jump = reader, merged, views, jump
        self.likelier = Ranks({p: merged.rim[p] if 8 <= merged.cover[p] < 16 else v for p, v in merged.base.items()})
        self.out = Ranks(self.likelier)

    def read(self, passed_over):
        for y, x in np.argwhere(~passed_over).tolist():
            if self.is_doubtful(y, x):
                self.out[y, x] = self.choice(y, x, self.candidates(y, x))
        return self.out

    def is_doubtful(self, y, x):
        likelier, out = self.likelier, self.out
        own, left = likelier[y, x], out[y, x - 1]

        def differ(a, b):
            return a != NOTHING and abs(a - b) > self.jump

        def edge(a, b, c):
            return (differ(a, b) or differ(c, b)) and abs(a - 2 * b + c) > abs(c - a) >> 2

        return (
            self.merged.cover[y, x]
            or edge(likelier[y, x - 1], own, likelier[y, x + 1])
            or edge(out[y - 1, x], own, likelier[y + 1, x])
            or (differ(left, likelier[y, x - 1]) and differ(left, own))
            or differ(out[y - 1, x + 1], likelier[y - 1, x + 1])
        )

    def candidates(self, y, x):
        (base, rim, cover), out, found = self.merged[y, x], self.out, {}
        left, above = out[y, x - 1], out[y - 1, x]
        voters = [
            (rim, 2 * cover),
            (base, 4 if cover == UNKNOWN else 2 * (16 - cover)),
            (left + above >> 1 if abs(left - above) <= self.jump else left, 6),
            (above, 6),
            *((rank, 2) for rank in (out[y - 1, x + 1], out[y, x + 1], out[y + 1, x])),
        ]
        for rank, votes in voters:
            if same := [other for other in found if abs(other - rank) <= self.jump]:
                found[same[0]] += votes
            elif rank != NOTHING and len(found) < 4:
                found[rank] = votes
        return sorted(found, key=lambda rank: -found[rank])

    def choice(self, y, x, candidates):
        for k in range(len(candidates) - 1):
            with self.reader.symbol(pick(SELECTION, *self.features(y, x, candidates, k))):
                if self.reader.flag(SELECTION_HEADS + k):
                    return candidates[k]
        return candidates[-1]

    def features(self, y, x, candidates, k):
        rank, rival = candidates[k : k + 2]
        reach = max(min(abs(other - rank) for other in candidates if other != rank) >> 1, self.jump)

        def agrees(v):
            return abs(v - rank) <= reach

        def o(i, a, b, plane=self.out):
            return sum(agrees(plane[y + i, x + j]) << j - a for j in range(a, b + 1))

        def el(i, a, b):
            return o(i, a, b, self.likelier)

        def s(i, j, layers=self.merged):
            base, rim, cover = layers[y + i, x + j]
            if agrees(rim):
                return cover
            if cover == UNKNOWN or (cover == 0 and base == NOTHING):
                return UNKNOWN
            return 16 - cover if agrees(base) or base == NOTHING else 0

        def excess(i, j):
            return 4 if s(i, j) == UNKNOWN else 16 * agrees(self.out[y + i, x + j]) - s(i, j) + 18 >> 2

        base, rim, _ = self.merged[y, x]
        first, second = s(0, 0, self.views[0]), s(0, 0, self.views[1]) if len(self.views) == 2 else 18
        source = 0 if agrees(rim) else 1 if agrees(base) else 2 + (rank > self.likelier[y, x])
        near = o(-1, -1, 1) + 8 * o(0, -1, -1)
        return (
            o(-1, -2, 2) + 32 * o(0, -3, -1),
            near + 16 * o(-2, -2, 2),
            o(-2, -1, 1) + 8 * o(-3, -2, 2),
            o(-1, -3, -2) + 4 * o(-1, 2, 3) + 16 * el(-1, -3, -2) + 64 * el(-1, 2, 3),
            near + 16 * el(-1, -1, 1) + 128 * el(0, -1, 0),
            el(0, 0, 2) + 8 * o(1, -2, 2),
            o(2, -2, 2) + 32 * o(1, -1, 1),
            el(0, -3, -1) + 8 * o(0, -3, -1) + 64 * el(0, 3, 3),
            4 * source + 2 * (len(candidates) - k > 2) + (rank > rival),
            first,
            second,
            7 * level(first) + level(min(second, UNKNOWN)),
            7 * level(s(0, 1)) + level(s(1, 0)),
            9 * excess(0, -1) + excess(-1, 0),
            9 * excess(-1, -1) + excess(-1, 1),
            octave(abs(rank - rival) >> bits(self.jump) - 1, 9),
        )
