"""Opens and closes one stream of symbols, for any backend."""

import functools
from pathlib import Path

import numpy as np

from mscvideo._bitstream.entropy.context_model import WIDTH, Model
from mscvideo._bitstream.entropy.range_coder import STATE, Coder, flush
from mscvideo._errors import Error

PRIORS = Path(__file__).parent.parent / "priors" / "version1.npz"

# What each model has learned, by name. A frame starts from a copy of its reference's.
Memory = dict[str, np.ndarray]


@functools.cache
def _priors(name: str) -> np.ndarray:
    with np.load(PRIORS) as archive:
        return archive[name].ravel()


def _coder(data: np.ndarray, model: Model, backend: str, memory: Memory) -> Coder:
    state = np.zeros(1, STATE)[0]
    state["range"] = 1 << 32
    state["plain"] = backend != "context"
    if backend != "context":
        return Coder(state, data, np.zeros(model.plan.rows * WIDTH, np.int16))
    return Coder(state, data, (memory[model.name] if model.name in memory else _priors(model.name)).copy())


def writer(model: Model, backend: str, memory: Memory, samples: int) -> Coder:
    """A coder with more room than a frame of so many samples can use. Memory that is never touched costs nothing."""
    return _coder(np.empty((samples + 4096) * 32, np.uint8), model, backend, memory)


def finish(coder: Coder, model: Model, backend: str, memory: Memory) -> bytes:
    """The stream's bytes. What the model learned is left in `memory`."""
    if backend == "context":
        flush(coder)
    if coder.state["position"] > coder.data.size:
        raise Error(f"the {model.name} stream outgrew its buffer")
    data = coder.data[: coder.state["position"]].tobytes()
    if backend == "context":
        memory[model.name] = coder.weights
        return data.rstrip(b"\0") or b"\0"
    from mscvideo._bitstream.entropy import bytewise

    return bytewise.pack(data, backend)


def reader(data: bytes, model: Model, backend: str, memory: Memory, limit: int) -> Coder:
    """A coder that reads a stream, and learns into `memory`. `limit` bounds the bytes that a backend may unpack."""
    if backend != "context":
        from mscvideo._bitstream.entropy import bytewise

        data = bytewise.unpack(data, backend, limit)
    coder = _coder(np.frombuffer(data, np.uint8).copy(), model, backend, memory)
    coder.state["reading"] = 1
    if backend == "context":
        coder.state["low"], coder.state["position"] = int.from_bytes(data[:4].ljust(4, b"\0")), 4
        memory[model.name] = coder.weights
    return coder
