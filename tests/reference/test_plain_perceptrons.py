"""The perceptron's kernels against the reference decoder's, with weights large enough to saturate and wrap."""

import numpy as np
import plain_perceptrons
import pytest

from mscvideo._bitstream.entropy import perceptron
from mscvideo._bitstream.predictive import neural
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel


@kernel
def evaluate_and_learn(nets, lanes, errors, logits):
    nets, errors, logits = view((nets, errors, logits))
    perceptron.evaluate(nets, 0, lanes)
    for lane in range(16):
        if lanes >> lane & 1:
            found, wanted = perceptron.logits(nets, lane), perceptron.open_example(nets, 0, lane)
            for i in range(32):
                logits[lane, i], wanted[i] = found[i], errors[lane, i]
            perceptron.add_example(nets, 0)


@pytest.mark.parametrize("design", neural.DESIGNS.values(), ids=lambda design: design.name)
@pytest.mark.parametrize("largest", [500, 32767])
def test_any_lanes_give_the_plain_logits_and_weights(design, largest):
    rng, (batch, last, extra, half_life) = np.random.default_rng(0), design.schedule
    priors = rng.integers(-largest, largest + 1, (1, design.size)).astype(np.int16)
    nets = perceptron.new_perceptrons(design.widths, priors, design.schedule)
    plain = plain_perceptrons.Perceptron(
        priors[0], design.widths, batch, lambda batches: last + extra * half_life // (batches + half_life)
    )
    for lanes in [1, 1 << 15, 0xFFFF, *rng.integers(1 << 16, size=100).tolist()]:
        inputs = rng.integers(-1024, 1025, nets.inputs.shape, np.int32)
        errors, logits = rng.integers(-1024, 1025, (16, 32), np.int16), np.zeros((16, 32), np.int16)
        nets.inputs[:] = inputs
        evaluate_and_learn(nets, lanes, errors, logits)
        for lane, values in enumerate(plain.evaluate(inputs.T)):
            if lanes >> lane & 1:
                assert np.array_equal(logits[lane], values[3])
                plain.add(values, dict(enumerate(errors[lane])))
    assert plain.batches > 8
    assert np.array_equal(nets.weights[0], np.concatenate([fine.ravel() for fine in plain.fine]))
