"""A warped frame's prediction: docs/spec/geometry.md, its first steps and "Merging"."""

import numpy as np
from plain_cameras import NOTHING, Camera
from plain_gaps import fill_gaps, mark_unknown
from plain_selection import Selection
from plain_warp import Layers, view_of


def surfaces(base, rim, cover):
    return (rim, cover, base) if cover else (base, 0 if base == NOTHING else 16, NOTHING)


def merge(views, height, width, jump):
    merged = Layers()
    for pixel in np.ndindex(height, width):
        for view in views:
            if view.rim[pixel] <= view.base[pixel] + jump:
                view.rim[pixel], view.cover[pixel] = NOTHING, 0
        t1, c1, u1 = surfaces(*views[0][pixel])
        t2, c2, u2 = surfaces(*views[1][pixel]) if len(views) == 2 else (NOTHING, 0, NOTHING)
        both, same = c1 > 0 and c2 > 0, abs(t1 - t2) <= jump
        under = min(t1, t2) if both and not same else max(u1, u2)
        if same:
            top, part = t1 + t2 >> 1 if c1 == c2 else t1 if c1 > c2 else t2, c1 + c2
        else:
            top, part = (t1, c1) if t1 > t2 else (t2, c2)
        if both:
            part = part + 1 >> 1
        layers = (top, NOTHING, 0) if part == 16 else (under, top, part)
        merged.base[pixel], merged.rim[pixel], merged.cover[pixel] = layers
    return merged


def predict(reader, references, lens, poses, parameters, uncoded, q):
    """The prediction, and the mask of the unseen pixels."""
    (height, width), camera, jump = uncoded.shape, Camera(lens, parameters), min(q >> 2, 2**18)
    views = [view_of(references[i], camera, lens, pose, parts, jump) for i, (pose, parts) in poses.items()]
    merged = merge(views, height, width, jump)
    unseen = mark_unknown(merged, height, width)
    fill_gaps(merged.base, height, width, camera, jump)
    ranks = Selection(reader, merged, views, jump).read(uncoded | unseen)
    return np.array([[[camera.code_of(ranks[y, x]) for x in range(width)] for y in range(height)]], np.int64), unseen
