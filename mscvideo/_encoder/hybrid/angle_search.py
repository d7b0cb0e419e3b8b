"""Shortlists the directions of angular prediction."""

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.intra import ANGLES, best_angle, derive_angle, predict_angular
from mscvideo._bitstream.hybrid.state import ANGULAR, Block, Picture
from mscvideo._bitstream.hybrid.syntax import angle_step
from mscvideo._encoder.hybrid.scoring import foreseen, mode_bits
from mscvideo._encoder.hybrid.state import Search, enter, measure
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine
from mscvideo._jit.scalars import i64

_OFFSET_BITS = 8  # border matching mends less of an angular block's mean error than of an inter block's
_TENSOR_SUM, _TINY = 1 << 24, 1e-9  # the source's tensor is scaled to whole numbers with this trace


@routine
def _try_turn(coder: Coder, picture: Picture, search: Search, block: Block, turn: int) -> float:
    block.angle = (picture.work.derived_angle + turn) % ANGLES
    bits = mode_bits(coder, picture, search, block)
    predict_angular(picture, block)
    error, mean_error = measure(search, block, view(picture.work.raw))
    score = bits + foreseen(block, error, mean_error, _OFFSET_BITS)
    enter(search.memory.predictions, block, score, bits)
    return score


@routine
def search_angles(coder: Coder, picture: Picture, search: Search, block: Block, rival: float) -> None:
    """Walk downhill from the better of the border's direction and the source's, unless both are far behind `rival`."""
    moments, unit, effort = view(search.memory.moments), angle_step(block), search.memory.effort
    scale = _TENSOR_SUM / (moments[0] + moments[2] + _TINY)
    own, _ = best_angle(i64(moments[0] * scale), i64(moments[1] * scale), i64(moments[2] * scale))
    derive_angle(picture, block)
    block.kind, block.changed = ANGULAR, 0
    turn, best = 0, _try_turn(coder, picture, search, block, 0)
    for other in range(1 + 4 * effort.thorough):
        tried = ((ANGLES // 4 * other if other else own) - picture.work.derived_angle) % ANGLES // unit * unit
        score = _try_turn(coder, picture, search, block, tried) if tried else best
        if score < best:
            turn, best = tried, score
    size = 4 if effort.thorough else 2
    while size >= unit and best < rival * effort.intra_margin:
        centre = turn
        for tried in (centre - size, centre + size):
            score = _try_turn(coder, picture, search, block, tried) if turn == centre else best
            if score < best:
                turn, best = tried, score
        size //= 2
