"""The dense model's side and distance. One pass of a perceptron gives the logits of all of a pixel's decisions."""

import numpy as np

from mscvideo._bitstream.entropy import perceptron
from mscvideo._bitstream.entropy.carryless_coder import code_bit
from mscvideo._bitstream.entropy.mixing import LOGIT_LIMIT, logistic
from mscvideo._bitstream.predictive.bitstreams import Bitstreams
from mscvideo._bitstream.predictive.contexts import ThresholdSearch
from mscvideo._bitstream.predictive.neural import Neural
from mscvideo._bitstream.predictive.neural_inputs import Question, describe
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import Vector, broadcast, from_bits, load_row, store_row, to_bits, where

_SIDE, _BISECT, _FIRST_STEP = range(3)  # outputs; each step has two, one for each side
_LAST_STEP = 14  # later steps share its outputs
_SINGLE_STEPS = 4  # after them, each step is twice the last
_MAX_SPAN = 1 << 30  # a step of this size passes every code that is left


@step
def _decide(streams: Bitstreams, logits: np.ndarray, errors: np.ndarray, output: int, bit: int) -> int:
    probability = logistic(min(max(i64(logits[output]), -LOGIT_LIMIT), LOGIT_LIMIT))
    bit = code_bit(streams.coder, streams.packed, probability, bit)
    errors[output] = (bit << 16) - probability + 32 >> 6
    return bit


@step
def _search(streams: Bitstreams, logits: np.ndarray, errors: np.ndarray, side: int, distance: int) -> int:
    """Step away from the prediction until a step passes the distance, and then bisect that step."""
    passed, span, steps = 0, 1, 0
    while span <= _MAX_SPAN:
        output = _FIRST_STEP + 2 * min(steps, _LAST_STEP) + side
        if not _decide(streams, logits, errors, output, i64(distance - passed >= span)):
            break
        passed, steps = passed + span, steps + 1
        span <<= steps >= _SINGLE_STEPS
    while span > 1:
        span >>= 1
        passed += span * _decide(streams, logits, errors, _BISECT, i64(distance - passed >= span))
    return passed


@step
def code(
    dense: Neural, streams: Bitstreams, search: ThresholdSearch, lanes: Vector, codes: Vector
) -> tuple[Vector, Vector]:
    """As `binarisation.code_distance`."""
    nets, distances, left = dense.nets, dense.scratch[0], to_bits(lanes)
    question = Question(search.origin, broadcast(0), search.low_bits, search.fraction - 8, broadcast(search.missed))
    describe(dense, question, False)
    perceptron.evaluate(nets, 0, left)
    rest = codes - search.origin - 1
    store_row(dense.scratch, 0, (rest ^ rest >> 31) >> search.low_bits)
    below, sides = to_bits(rest < 0), 0
    while left:
        lane = lowest_bit(left)
        logits, errors = perceptron.logits(nets, lane), perceptron.open_example(nets, 0, lane)
        side = _decide(streams, logits, errors, _SIDE, below >> lane & 1)
        distances[lane] = _search(streams, logits, errors, side, i64(distances[lane]))
        perceptron.add_example(nets, 0)
        sides, left = sides | side << lane, left & left - 1
    return where(from_bits(sides), -1, 0), load_row(dense.scratch, 0) << search.low_bits
