"""Opens and closes one stream of symbols, for any backend."""

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder, flush, new_state
from mscvideo._bitstream.priors.model import WIDTH, Model
from mscvideo._errors import Error
from mscvideo._jit import aligned
from mscvideo._jit.fork import delay_fork
from mscvideo._jit.scratch import recycled_buffer

# Each model's current weights by its name, and the deblocking taps. A frame starts from a copy of its reference's.
ContextState = dict[str, np.ndarray]


def _coder(data: np.ndarray, model: Model, backend: str, contexts: ContextState, reading: bool) -> Coder:
    if backend != "context":
        return Coder(new_state(reading, True, 0, 0), data, np.zeros(model.rows * WIDTH, np.int16))
    low, position = (int.from_bytes(data[:4].tobytes().ljust(4, b"\0")), 4) if reading else (0, 0)
    weights = aligned.copy(contexts[model.name] if model.name in contexts else model.priors())
    state = new_state(reading, False, low, position)
    if model.few_features:
        state["few_features"] = 1
    return Coder(state, data, weights)


def writer(model: Model, backend: str, contexts: ContextState, samples: int) -> Coder:
    """A coder with more room than a frame of so many samples can use."""
    return _coder(recycled_buffer((samples + 4096) * 32, np.uint8), model, backend, contexts, False)


def finish(coder: Coder, model: Model, backend: str, contexts: ContextState) -> bytes:
    """A writer's bytes. The model's new weights are left in `contexts`."""
    if backend == "context":
        flush(coder)
    if coder.state["position"] > coder.data.size:
        raise Error(f"the {model.name} stream outgrew its buffer")
    data = coder.data[: coder.state["position"]].tobytes()
    if backend == "context":
        contexts[model.name] = coder.weights
        return data.rstrip(b"\0") or b"\0"
    with delay_fork():
        from mscvideo._bitstream.entropy import bytewise

    return bytewise.pack(data, backend)


def reader(data: bytes, model: Model, backend: str, contexts: ContextState, limit: int) -> Coder:
    """A coder that reads a stream and trains the weights in `contexts`. `limit` bounds the bytes to unpack."""
    if backend != "context":
        with delay_fork():
            from mscvideo._bitstream.entropy import bytewise

        data = bytewise.unpack(data, backend, limit)
    coder = _coder(np.frombuffer(bytearray(data), np.uint8), model, backend, contexts, True)
    if backend == "context":
        contexts[model.name] = coder.weights
    return coder
