"""The table of how far the decoder's main kernels are from what the machine could do.

A kernel's limit is the longest of three times: to move its planes through memory, to pass its stream's bits through a
range coder with no model, and to do its multiplications.
"""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import mscvideo
from benchmarking.job import Job, progress
from benchmarking.scaling import RMSE
from benchmarking.stretching import VGA
from benchmarking.table import Table, figure
from mscvideo._bitstream.contours import chain_codes
from mscvideo._bitstream.entropy.carryless_coder import POSITION, code_bit, new_coder
from mscvideo._bitstream.geometry import selection, warp
from mscvideo._bitstream.hybrid import channels, network
from mscvideo._bitstream.operators.multiscale import mask_data
from mscvideo._bitstream.predictive import fast_model, full_model
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.vectors import ROW_LANES, add_pair_products, broadcast, load, total

MIN_SHARE = 0.05  # of a clip's decoding time; a kernel with less is left out for that clip


class Work(NamedTuple):
    """The least that a call must do; or, for the machine, the seconds that one of each takes."""

    memory: float = 0  # bytes read and written
    decisions: float = 0
    multiplications: float = 0


def _stream(coder: Any) -> int:
    return 8 * len(coder.data)


def _blocks(coder: Any, picture: Any, _: Any) -> Work:
    return Work(picture.codes.nbytes + picture.first.nbytes, _stream(coder))


def _network(picture: Any, weights: Any, wanted: np.ndarray, scratch: Any, out: np.ndarray) -> Work:
    for_a_quad = weights.first.size + weights.middle.size + 4 * network.CHANNELS
    return Work(4 * out.size, 0, 4 * len(out) * for_a_quad)


def _samples(channel: Any, model: Any, streams: Any, _: Any, more: Any) -> Work:
    words = 16 * len(more.words) if hasattr(more, "words") else 0
    return Work(2 * channel.codes.nbytes, 8 * streams.coder[POSITION] + words / ROW_LANES)


KERNELS: dict[str, tuple[Any, str, Callable[..., Work]]] = {
    "Blocks": (channels, "read_blocks", _blocks),
    "Loop filter's network": (network, "_run", _network),
    "Chain codes": (chain_codes, "_code_contours", lambda coder, scan, _: Work(scan.cracks.nbytes, _stream(coder))),
    "Stack of grids": (
        mask_data,
        "_read_segments",
        lambda coder, coding, _: Work(coding.picture.codes.nbytes, _stream(coder)),
    ),
    "Warp": (warp, "warp", lambda source, *_: Work(2 * source.codes.nbytes)),
    "Surface selection": (selection, "read", lambda coder, scan: Work(2 * scan.codes.nbytes, _stream(coder))),
    "Full sample model": (full_model, "code", _samples),
    "Fast sample models": (fast_model, "code", _samples),
}


def kernels(job: Job) -> Table:
    spent: Counter[str] = Counter()
    needed: dict[str, np.ndarray] = {}
    for clip in job.timed_in("speed"):
        progress(f"{clip.name}: kernels")
        frames = job.load(clip)
        lossless: list[dict[str, Any]] = [{"lossless": True, "preset": preset} for preset in ("medium", "fast")]
        for options in [{"rmse": RMSE}] if clip.psnr else lossless:
            for title, (seconds, limits) in _measure(mscvideo.encode(frames, **options)).items():
                spent[title] += seconds  # type: ignore[assignment]
                needed[title] = needed.get(title, 0) + limits
    table = Table(["Kernel", "Its limit", "Time over the limit"])
    for title in filter(spent.get, KERNELS):
        limit = Work._fields[needed[title].argmax()].capitalize()
        table.rows.append([title, limit, figure(spent[title] / needed[title].max(), 0)])
    return table


def _measure(data: bytes) -> dict[str, tuple[float, np.ndarray]]:
    """Each kernel's seconds, and those of its three limits. The machine's speed drifts, so it is measured anew."""
    mscvideo.decode(data)
    calls: dict[str, list[tuple[float, Work]]] = {title: [] for title in KERNELS}
    with _timed(calls):
        whole = _seconds(partial(mscvideo.decode, data, threads=1))
    machine, found = _machine(), {}
    for title, own in calls.items():
        if (seconds := sum(each for each, _ in own)) >= MIN_SHARE * whole:
            found[title] = seconds, np.sum([work for _, work in own], 0) * machine
    return found


@contextlib.contextmanager
def _timed(calls: dict[str, list[tuple[float, Work]]]) -> Iterator[None]:
    def timed(title: str, function: Callable[..., Any], *arguments: Any) -> Any:
        results = []
        seconds = _seconds(lambda: results.append(function(*arguments)))
        calls[title].append((seconds, KERNELS[title][2](*arguments)))
        return results[0]

    with contextlib.ExitStack() as patches:
        for title, (module, name, _) in KERNELS.items():
            patches.enter_context(mock.patch.object(module, name, partial(timed, title, getattr(module, name))))
        yield


def _seconds(work: Callable[[], object]) -> float:
    start = time.thread_time()
    work()
    return time.thread_time() - start


def _machine() -> Work:
    planes, noise = np.ones((8, math.prod(VGA)), np.int32), np.random.default_rng(0).integers(0, 256, 1 << 14, np.uint8)
    numbers, rounds = aligned.copy(np.ones(1 << 10, np.int16)), 1 << 8
    works = (
        (partial(np.copyto, planes[:4], planes[4:]), planes.nbytes),
        (lambda: _decide(new_coder(noise, True), noise), 8 * len(noise)),
        (partial(_multiply, numbers, rounds), 8 * len(numbers) * rounds),
    )
    return Work(*(min(_seconds(work) for _ in range(5)) / count for work, count in works))


@kernel
def _decide(coder: np.ndarray, packed: np.ndarray) -> int:
    coder, packed = view((coder, packed))
    ones = 0
    for _ in range(8 * len(packed)):
        ones += code_bit(coder, packed, 1 << 15, 0)
    return ones


@kernel
def _multiply(numbers: np.ndarray, rounds: int) -> int:
    """In eight sums that do not wait for each other."""
    numbers = view(numbers)
    a = b = c = d = e = f = g = h = broadcast(0)
    for _ in range(rounds):
        for at in range(0, len(numbers), 2 * ROW_LANES):
            row = load(numbers, at)
            a, b = add_pair_products(a, row, numbers, at), add_pair_products(b, row, numbers, at + 2)
            c, d = add_pair_products(c, row, numbers, at + 4), add_pair_products(d, row, numbers, at + 6)
            e, f = add_pair_products(e, row, numbers, at + 8), add_pair_products(f, row, numbers, at + 10)
            g, h = add_pair_products(g, row, numbers, at + 12), add_pair_products(h, row, numbers, at + 14)
    return total(a + b + c + d + e + f + g + h)
