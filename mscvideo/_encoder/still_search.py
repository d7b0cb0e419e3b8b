"""A single picture is worth several thorough searches, since none of them suits all pictures.

They run once a quick one has found the lambda, and the least real RD cost decides.
"""

from collections.abc import Callable

from mscvideo._bitstream.frame_header import Mode
from mscvideo._encoder.frame_search import Candidate
from mscvideo._encoder.source import CodedFrame
from mscvideo._encoder.tuning import Stills
from mscvideo._workers import Workers


def best_candidate(
    mode: Mode,
    may_be_sharp: bool,
    code: Callable[[Candidate], CodedFrame],
    cost: Callable[[CodedFrame], float],
    workers: Workers,
) -> tuple[Candidate, CodedFrame]:
    """`mode` is the one that won the quick search."""
    results: dict[Candidate, CodedFrame] = {}

    def best_of(candidates: list[Candidate]) -> Candidate:
        new = [candidate for candidate in candidates if candidate not in results]
        results.update(zip(new, workers.map(code, new), strict=True))
        return min(candidates, key=lambda candidate: cost(results[candidate]))

    plain = [Candidate(Mode.LAYERED if mode == Mode.LAYERED else Mode.INTRA, ridge=ridge) for ridge in Stills.RIDGES]
    coarse, coarser = (Candidate(Mode.SHARP, base_offset=at, ridge=Stills.COARSE_RIDGE) for at in Stills.COARSE_OFFSETS)
    best = best_of([coarse, *plain] if may_be_sharp else plain)
    if may_be_sharp:
        filtered = best_of(plain)._replace(mode=Mode.SHARP)  # the same segments, with a loop filter and a few blocks
        best = best_of([best, filtered, coarser] if best == coarse else [best, filtered])
    if best.base_offset:
        best = best_of([best._replace(base_offset=best.base_offset + change) for change in (0, -1, 1)])
    return best, results[best]
