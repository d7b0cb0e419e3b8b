"""Small files with the syntax that format version 2 adds. They are coded afresh, since that version is not frozen."""

import functools

import scenes

import mscvideo

CASES = {  # the sample type, the noise, and the options
    "segments": ("u1", 0, {"rmse": 0.02}),
    "segments-patched": ("f4", 0, {"rmse": 0.02, "max_error": 0.03}),
    "segments-live": ("f2", 0, {"rmse": 0.02, "low_latency": True}),
    "lattice": ("f4", 3, {"max_error": 1e-3, "preset": "fast"}),
    "wide-lattice": ("f8", 3, {"rmse": 1e-3, "max_error": 1.5e-3}),
    "table": ("u2", 3, {"max_error": 0.01}),
}


@functools.cache
def data(name):
    dtype, noise, options = CASES[name]
    frames = scenes.typed(scenes.moving(3, 32, 40, pan=2), dtype, holes=True, noise=noise)
    return mscvideo.encode(frames, relative=True, **options)
