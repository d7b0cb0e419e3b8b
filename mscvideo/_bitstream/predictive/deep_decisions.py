"""The deep model's decisions: a perceptron's logit is added to the network's, and both learn from the one error.

The network's contexts must be selected before each.
"""

from mscvideo._bitstream.entropy import perceptron
from mscvideo._bitstream.entropy.carryless_coder import HIGH, LOW
from mscvideo._bitstream.entropy.network import NetworkCoder, code_decision, learn
from mscvideo._bitstream.predictive.contexts import (
    EXTENDED_CHOICE_CONTEXTS,
    EXTENDED_CONTEXTS,
    SIDE,
    SURFACE,
    ThresholdSearch,
)
from mscvideo._bitstream.predictive.neighbours import midway
from mscvideo._bitstream.predictive.neural import Neural
from mscvideo._bitstream.predictive.neural_inputs import Question, describe
from mscvideo._bitstream.predictive.steps import clip
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import lowest_bit
from mscvideo._jit.vectors import (
    Vector,
    absolute,
    bit_lengths,
    broadcast,
    from_bits,
    maximum,
    store_row,
    to_bits,
    where,
)

_FOR_GUESS, _FOR_SURFACE, _FOR_SIDE, _FOR_STEP = range(4)  # the perceptrons


@routine
def _code(
    deep: Neural, network_coder: NetworkCoder, which: int, question: Question, stage: Vector, lanes: Vector, bits: int
) -> int:
    """Code a decision in each of the lanes, with the output that has its stage's number. All learn afterwards."""
    nets, stages, errors, coder = deep.nets, deep.scratch[0], deep.scratch[1], network_coder.coder
    contexts = EXTENDED_CHOICE_CONTEXTS if which < _FOR_SIDE else EXTENDED_CONTEXTS
    describe(deep, question, which == _FOR_GUESS)
    perceptron.evaluate(nets, which, to_bits(lanes))
    store_row(deep.scratch, 0, stage)
    coded, left = 0, to_bits(lanes)
    while left:
        lane = lowest_bit(left)
        correction = perceptron.logits(nets, lane)[stages[lane]]
        bit, error = code_decision(network_coder, contexts, lane, bits >> lane & 1, correction)
        # Coarse rounding, with the coder's range as a random number, spares most of the examples that teach little.
        errors[lane] = error + (coder[HIGH] - coder[LOW] & 1023) >> 10 << 4
        coded, left = coded | bit << lane, left & left - 1
    left = to_bits(lanes)
    while left:
        lane = lowest_bit(left)
        learn(network_coder.network, contexts, lane)
        if errors[lane]:
            perceptron.open_example(nets, which, lane)[stages[lane]] = errors[lane]
            perceptron.add_example(nets, which)
        left &= left - 1
    return coded


@step
def code_guess(
    deep: Neural, network_coder: NetworkCoder, stage: Vector, guess: Vector, lanes: Vector, wrong: Vector
) -> Vector:
    zero = broadcast(0)
    question = Question(guess, zero, zero, zero, zero)
    return from_bits(_code(deep, network_coder, _FOR_GUESS, question, stage, lanes, to_bits(wrong)))


@step
def code_surface(
    deep: Neural,
    network_coder: NetworkCoder,
    attempt: int,
    anchor: Vector,
    other: Vector,
    lanes: Vector,
    nearer: Vector,
) -> Vector:
    gap, flip = absolute(clip(other - anchor, 1 << 24)), where(other < anchor, -1, 0)
    question = Question(midway(anchor, other), flip, maximum(bit_lengths(gap) - 2, 0), gap << 3, broadcast(attempt))
    stage = broadcast(SURFACE + attempt)
    return from_bits(_code(deep, network_coder, _FOR_SURFACE, question, stage, lanes, to_bits(nearer)))


@step
def _threshold(search: ThresholdSearch, offset: Vector, flip: Vector) -> Question:
    distance = (flip | 1) * (search.fraction - 8 - 16 * clip(offset, 1 << 24))
    return Question(search.origin + offset, flip, search.low_bits, distance, broadcast(search.missed))


@step
def code_side(
    deep: Neural, network_coder: NetworkCoder, search: ThresholdSearch, flip: Vector, lanes: Vector, bits: int
) -> int:
    return _code(deep, network_coder, _FOR_SIDE, _threshold(search, broadcast(0), flip), broadcast(SIDE), lanes, bits)


@step
def code_step(
    deep: Neural,
    network_coder: NetworkCoder,
    search: ThresholdSearch,
    stage: Vector,
    offset: Vector,
    flip: Vector,
    lanes: Vector,
    bits: int,
) -> int:
    return _code(deep, network_coder, _FOR_STEP, _threshold(search, offset, flip), stage, lanes, bits)
