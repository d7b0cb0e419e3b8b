"""Jobs of every kind, which show the kernels and signatures that there are.

After a change to a kernel's name or arguments, `python tests/kernel_catalogue.py` writes the catalogue again.
"""

import contextlib
import functools
import hashlib
import importlib
import itertools
import json
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import golden_files
import numpy as np
import scenes

import mscvideo
from mscvideo._jit import ahead, cache, catalogue, schedule
from mscvideo._settings import BACKENDS, OPERATORS, PRESETS
from mscvideo._workers import usable_cores

ROOT = Path(__file__).parent.parent
DTYPES = ("u1", "u2", "f2", "f4", "f8")
SOURCES = ("sharp", "soft", "camera")
LONG = 5  # frames
MODES = [
    {},
    {"lossless": True},
    {"max_error": 1},
    {"rmse": 1.5, "max_error": 4},
    {"rmse": 0.02, "max_error": 0.05, "relative": True},
    {"rmse": 1e-4, "inverse": True},
    {"bpp": 0.5},
    {"rmse": 2, "low_latency": True, "verify": True},
]


@functools.cache
def rendered(seed):
    """Depth in metres, from a moving camera."""
    import render

    scene = render.random_scene(seed)
    return np.stack([scene.render(time, 320, 240).depth for time in range(LONG)]).astype(np.float32)


def millimetres(seed):
    return np.rint(1000 * rendered(seed)).clip(1, 65534).astype(np.uint16)


@functools.cache
def content(name):
    """Clips that are too large for the encoder to try every method on, as users' are."""
    if name == "camera":
        depth = rendered(0)
        return 20 + 230.0 * depth / depth.max()
    return scenes.moving(LONG, 240, 320, softness=3.0 * (name == "soft"), pan=0.5)


class Job(NamedTuple):
    name: str
    frames: Callable[[], np.ndarray]
    options: dict
    is_typical: bool  # a clip that the encoder does not take for small


def encodes():
    def job(source, dtype, count=3, options=None, **kind):
        def frames():
            clip = content(source)[:count] if isinstance(source, str) else scenes.moving(count, *source, pan=0.5)
            return scenes.typed(clip, dtype, **kind)

        return Job(f"{source} {dtype} {count} {options} {kind}", frames, options or {}, count == LONG)

    for dtype, flow in itertools.product(DTYPES, (False, True)):
        for number, mode in enumerate(MODES):
            if not (flow and mode.keys() & {"relative", "inverse"}):
                yield job((48, 64), dtype, 3, mode | {"preset": PRESETS[number % 2]}, flow=flow, holes=number % 3 == 0)
        for preset, mode, count in itertools.product(PRESETS, MODES[1:3], (1, 3)):
            yield job((48, 64), dtype, count, mode | {"preset": preset}, flow=flow, holes=True, noise=4 * (count > 1))
        for shape, mode in itertools.product([(1, 1), (1, 9), (9, 1)], MODES[:3]):
            yield job(shape, dtype, 2, mode, flow=flow)
        for source in SOURCES[: 3 - flow]:
            yield job(source, dtype, LONG, {"rmse": 1}, flow=flow, holes=source == "sharp")
    for source, dtype in itertools.product(SOURCES, ("u2", "f4")):
        yield job(source, dtype, LONG, {"rmse": 0.5, "preset": "fast"})
        yield job(source, dtype, LONG, {"threads": 2})
        yield job(source, dtype, LONG, {"lossless": True, "threads": 2}, noise=3, holes=source == "soft")
        yield job(source, dtype, LONG, {"lossless": True, "preset": "fast"}, noise=3)
        yield job(source, dtype, LONG, {"max_error": 2}, noise=3 * (source == "soft"))
    for seed, options in itertools.product(range(1, 6), ({}, {"rmse": 10})):
        yield Job(f"millimetres {seed} {options}", functools.partial(millimetres, seed), options, True)
        yield Job(f"metres {seed}", functools.partial(rendered, seed), {"rmse": 0.01} if options else {}, True)
    for source in SOURCES:
        yield job(source, "u1", 1, {"rmse": 2})
        yield job(source, "u1", 3, {"rmse": 2, "preset": "best"})
    for preset, flow in itertools.product(PRESETS, (False, True)):
        yield job((48, 64), "f4", 1, {"rmse": 1, "preset": preset}, flow=flow, holes=True)
    for operator, preset, flow in itertools.product(OPERATORS, PRESETS[1:], (False, True)):
        yield job((48, 64), "f4", 3, {"rmse": 3, "operator": operator, "preset": preset}, flow=flow, holes=flow)
    for entropy, operator in itertools.product(BACKENDS, OPERATORS[:2]):
        yield job((48, 64), "u1", 3, {"rmse": 3, "entropy": entropy, "operator": operator}, holes=True)
        yield job((48, 64), "u2", 3, {"lossless": True, "entropy": entropy}, holes=True)


def stored_files():
    return sorted(golden_files.FOLDER.rglob("*.mscv"))


def kernels():
    """The dispatcher of every kernel in the package."""
    found = set()
    for path in (ROOT / "mscvideo").rglob("*.py"):
        if "_jit" not in path.parts and "kernel\ndef " in path.read_text():
            module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
            found |= {value for value in vars(module).values() if type(value).__name__ == "CPUDispatcher"}
    return found


@contextlib.contextmanager
def recording(dispatchers):
    """Gives the set of entries that Python calls. Each dispatcher is made to ask again for the code that it has."""
    used = set()

    def spy(dispatcher, compile, signature):
        if schedule.global_compiler_lock.is_locked():  # it is being compiled ahead, and not called
            return compile(signature)
        with schedule.global_compiler_lock:
            if (entry := dispatcher._cache.entry(signature)) not in used and signature in dispatcher.overloads:
                dispatcher.add_overload(dispatcher.overloads[signature])
            used.add(entry)
        return compile(signature)

    with contextlib.ExitStack() as stack:
        for each in dispatchers:
            each._clear()
            stack.enter_context(mock.patch.object(each, "compile", functools.partial(spy, each, each.compile)))
        try:
            yield used
        finally:
            for each in dispatchers:
                each._clear()
                for result in list(each.overloads.values()):
                    each.add_overload(result)


def survey(jobs, files):
    """Yields each job's name, whether it decodes, whether it is typical, and the entries that it used."""
    dispatchers = kernels()

    def decoding(name, data, is_typical):
        with recording(dispatchers) as used, mscvideo.open(data, threads=1) as reader:
            reader[len(reader) // 2], reader[:]
        return f"decoding {name}", True, is_typical, used

    for name, make, options, is_typical in jobs:
        frames = make()
        with recording(dispatchers) as used:
            data = mscvideo.encode(frames, **{"threads": 1} | options)
        yield f"encoding {name}", False, is_typical, used
        yield decoding(name, data, is_typical)
    for path in files:
        yield decoding(path.name, path.read_bytes(), False)


def catalogue_text(results, size_of):
    """The file for these results of `survey`."""
    decoded = set().union(*(used for _, decodes, _, used in results if decodes))
    jobs = list(dict.fromkeys(frozenset(used) for *_, used in results))
    typical = sum({1 << jobs.index(used) for *_, is_typical, used in results if is_typical})
    entries = sorted(set().union(*jobs))
    names = {kind: hashlib.sha256(kind.encode()).hexdigest()[:6] for entry in entries for kind in entry.arguments}
    assert len(set(names.values())) == len(names)
    rows = []
    for entry in entries:
        bits = sum(1 << number for number, job in enumerate(jobs) if entry in job)
        rows.append(
            [*entry[:2], [names[kind] for kind in entry.arguments], size_of(entry), entry in decoded, f"{bits:x}"]
        )
    types = ",\n".join(sorted(f'"{name}": {kind}' for kind, name in names.items()))
    return (
        f'{{"typical jobs": "{typical:x}", "types": {{\n'
        + types
        + '\n}, "kernels": [\n'
        + ",\n".join(map(json.dumps, rows))
        + "\n]}\n"
    )


def regenerate():
    with contextlib.suppress(ahead.CompileError):  # what has not changed is compiled on all cores
        ahead.fill_cache(False, None, usable_cores())
    results = list(survey(encodes(), stored_files()))
    text = catalogue_text(results, lambda entry: math.ceil(len(cache.read(entry)) / 4000) * 4)
    catalogue.PATH.write_text(text)
    print(f"{len(results)} jobs used {len(set().union(*(used for *_, used in results)))} signatures", file=sys.stderr)


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT / "samples"))
    regenerate()
