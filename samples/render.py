"""Ray-cast a random scene with a moving camera and moving objects: depth, flow and colour.

    python samples/render.py scene.mkv --seed 2 --size 320x240 --frames 12

writes depth as FFV1 in millimetres. From Python:

    scene = random_scene(seed=2)
    view = scene.render(frame=0, width=320, height=240)

Units are metres. Cameras look along +z with y down, and the ground is the plane y = 0.
"""

import argparse
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (origin, rays) -> distance in ray lengths, inf for a miss
CORNERS = np.array([(*corner, 1.0) for corner in itertools.product((-1.0, 1.0), repeat=3)])
NEAR = 0.05


# Each shape fits the cube from -1 to 1.


def _span(origin: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where rays enter and leave the unit ball of their dimension; NaN for a miss."""
    a, b = np.einsum("...i,...i", rays, rays), rays @ origin
    root = np.sqrt(b * b - a * (origin @ origin - 1))
    return (-b - root) / a, (-b + root) / a


def _first(enter: np.ndarray, leave: np.ndarray) -> np.ndarray:
    hit = np.where(enter > NEAR, enter, leave)
    return np.where((enter <= leave) & (hit > NEAR), hit, np.inf)


def _slab(origin: float, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b = (-1 - origin) / rays, (1 - origin) / rays
    return np.minimum(a, b), np.maximum(a, b)


def ball(origin: np.ndarray, rays: np.ndarray) -> np.ndarray:
    return _first(*_span(origin, rays))


def box(origin: np.ndarray, rays: np.ndarray) -> np.ndarray:
    enter, leave = zip(*(_slab(origin[axis], rays[..., axis]) for axis in range(3)), strict=True)
    return _first(np.maximum.reduce(enter), np.minimum.reduce(leave))


def rod(origin: np.ndarray, rays: np.ndarray) -> np.ndarray:
    side, caps = _span(origin[:2], rays[..., :2]), _slab(origin[2], rays[..., 2])
    return _first(np.maximum(side[0], caps[0]), np.minimum(side[1], caps[1]))


def blob(waves: np.ndarray, origin: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """A ball with dents, found by marching. A row of `waves` is a wave vector, a phase and an amplitude."""
    waves = waves.astype(np.float32)

    def outside(directions: np.ndarray, distance: np.ndarray) -> np.ndarray:
        points = (origin + directions * distance[:, None]).astype(np.float32)
        dent = np.sin(points @ waves[:, :3].T + waves[:, 3]) @ waves[:, 4]
        return np.sqrt(np.einsum("ij,ij->i", points, points)) > 1 - waves[:, 4].sum() + dent

    flat = rays.reshape(-1, 3)
    enter, leave = _span(origin, flat)
    stride, hit = (leave - enter) / 16, np.full(len(flat), np.inf)
    active = np.flatnonzero(enter > NEAR)
    for count in range(1, 16):
        distance = enter[active] + count * stride[active]
        missed = outside(flat[active], distance)
        hit[active[~missed]] = distance[~missed]
        active = active[missed]
    found = np.flatnonzero(np.isfinite(hit))
    directions, distance, stride = flat[found], hit[found], stride[found]
    for _ in range(10):
        stride = stride / 2
        distance = np.where(outside(directions, distance - stride), distance, distance - stride)
    hit[found] = distance
    return hit.reshape(rays.shape[:-1])


def placement(position: Iterable[float], turn: Iterable[float] = (0, 0, 0), size: object = 1.0) -> np.ndarray:
    """The 4x4 matrix that scales by `size`, turns about the vector `turn` by its length, then moves."""
    x, y, z = turn
    cross, angle = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), np.linalg.norm([x, y, z])
    matrix = np.eye(4)
    matrix[:3, :3] += np.sinc(angle / np.pi) * cross + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * cross @ cross
    matrix[:3, :3] *= np.asarray(size)
    matrix[:3, 3] = list(position)
    return matrix


@dataclass(frozen=True)
class Motion:
    """A smooth, bounded swing about a resting place."""

    rest: np.ndarray
    shift: np.ndarray = field(default_factory=lambda: np.zeros(3))
    turn: np.ndarray = field(default_factory=lambda: np.zeros(3))
    rate: float = 0.0  # radians a frame

    def at(self, frame: float) -> np.ndarray:
        swing = np.sin(self.rate * frame * np.array([1.0, 1.3, 0.7]))
        return self.rest @ placement(self.shift * swing, self.turn * swing[::-1])


class Solid(NamedTuple):
    shape: Shape
    matrix: np.ndarray  # from the shape's cube to its body
    motion: Motion  # from the body to the world
    colour: np.ndarray


class View(NamedTuple):
    depth: np.ndarray  # float32 (H, W), metres along the camera's axis
    flow: np.ndarray  # float32 (H, W, 2), pixels right and down to the next frame
    colour: np.ndarray  # uint8 (H, W, 3)
    intrinsics: np.ndarray  # 3x3; pixel centres have whole coordinates
    pose: np.ndarray  # 4x4, from camera to world


@dataclass(frozen=True)
class Scene:
    solids: list[Solid]  # the first encloses the camera, so every ray hits something
    camera: Motion
    focal: float  # in widths of the picture's longer side

    def still_life(self) -> "Scene":
        """The scene with its solids at rest. The camera still moves."""
        return replace(self, solids=[one._replace(motion=Motion(one.motion.rest)) for one in self.solids])

    def render(self, frame: float, width: int, height: int, pose: np.ndarray | None = None) -> View:
        """The scene at time `frame`, from its own camera or from one that stands still at `pose`."""
        pose, next_pose = (self.camera.at(frame), self.camera.at(frame + 1)) if pose is None else (pose, pose)
        focal = self.focal * max(width, height)
        intrinsics = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
        pixels = np.stack([*np.meshgrid(np.arange(width), np.arange(height)), np.ones((height, width))], axis=-1)
        rays = pixels @ np.linalg.inv(intrinsics).T
        depth, owner = np.full((height, width), np.inf), np.zeros((height, width), int)
        to_body, to_next = [], []
        for number, solid in enumerate(self.solids):
            to_body.append(np.linalg.inv(solid.motion.at(frame)) @ pose)
            to_next.append(np.linalg.inv(next_pose) @ solid.motion.at(frame + 1) @ to_body[-1])
            to_cube = np.linalg.inv(solid.matrix) @ to_body[-1]
            window = _window(intrinsics @ np.linalg.inv(to_cube)[:3])
            with np.errstate(invalid="ignore", divide="ignore"):
                hit = solid.shape(to_cube[:3, 3], rays[window] @ to_cube[:3, :3].T)
            owner[window][hit < depth[window]] = number
            depth[window] = np.minimum(depth[window], hit)

        points = np.concatenate([rays * depth[..., None], pixels[..., 2:]], axis=-1)
        moved = np.einsum("hwij,hwj->hwi", (intrinsics @ np.array(to_next)[:, :3])[owner], points)
        flow = moved[..., :2] / np.maximum(moved[..., 2:], NEAR) - pixels[..., :2]
        # The pattern is fixed to each body and unlit, so a point has one colour from every side.
        on_body = np.einsum("hwij,hwj->hwi", np.array(to_body)[:, :3][owner], points)
        pattern = 0.7 + 0.06 * np.sin(7 * on_body + 2 * np.sin(3 * on_body[..., [1, 2, 0]])).sum(axis=-1)
        pattern += 0.12 * (np.floor(2 * on_body + 0.37).sum(axis=-1) % 2)
        colour = 255 * np.array([solid.colour for solid in self.solids])[owner] * pattern[..., None]
        return View(depth.astype(np.float32), flow.astype(np.float32), colour.astype(np.uint8), intrinsics, pose)


def _window(projection: np.ndarray) -> tuple[slice, slice]:
    """The rows and columns that can see a solid's cube."""
    x, y, z = projection @ CORNERS.T
    if z.max() < NEAR:
        return slice(0), slice(0)
    if z.min() < NEAR:
        return slice(None), slice(None)
    rows, columns = (slice(max(int(at.min()), 0), max(int(at.max()) + 2, 0)) for at in (y / z, x / z))
    return rows, columns


Parts = Iterator[tuple[Shape, np.ndarray]]  # one body, standing on its own origin


def _dented(random: np.random.Generator) -> Shape:
    pitch = np.geomspace(2, random.uniform(8, 40), 10)
    amplitude = random.uniform(0.25, 0.55) / pitch / (1 / pitch).sum()
    vectors = random.normal(size=(10, 3)) * pitch[:, None] * 0.7
    return partial(blob, np.column_stack([vectors, random.uniform(0, 7, 10), amplitude]))


def _limb(start: np.ndarray, end: np.ndarray, radius: float) -> np.ndarray:
    """The matrix that lays a shape's z axis from `start` to `end`."""
    along = (end - start) / 2
    across = np.linalg.svd(along[None])[2][1:] * radius
    return np.vstack([np.column_stack([*across, along, start + along]), [0, 0, 0, 1]])


def _block(random: np.random.Generator) -> Parts:
    size, shape = random.uniform(0.12, 0.6, 3), (box, box, ball, rod)[random.integers(4)]
    lift = random.uniform(0, 1.5) * (random.random() < 0.3)
    yield shape, placement((0, -size[1] - lift, 0), random.normal(size=3) * (lift > 0), size)


def _rock(random: np.random.Generator) -> Parts:
    size = random.uniform(0.6, 1.2, 3) * random.uniform(0.3, 1.1)
    yield _dented(random), placement((0, -size[1] * random.uniform(0.2, 1), 0), random.normal(size=3), size)


def _table(random: np.random.Generator) -> Parts:
    wide, high, deep, leg = random.uniform((0.2, 0.4, 0.2, 0.012), (0.8, 1.0, 0.5, 0.04))
    yield box, placement((0, -high, 0), size=(wide + leg, leg, deep + leg))
    for x, z in itertools.product((-wide, wide), (-deep, deep)):
        yield box, placement((x, -high / 2, z), size=(leg, high / 2, leg))
    if random.random() < 0.5:
        for x in np.linspace(-wide, wide, random.integers(3, 8)):
            yield rod, _limb(np.array([x, -high, deep]), np.array([x, -high - 0.5, deep]), leg)


def _figure(random: np.random.Generator) -> Parts:
    hip, neck = np.array([0, -0.85, 0]), np.array([0, -1.45, 0]) + random.normal(size=3) * 0.1
    yield _dented(random), _limb(hip + (0, 0.3, 0), neck - (0, 0.2, 0), 0.35)
    yield _dented(random), placement(neck - (0, 0.15, 0), size=0.2)
    for joint, spread, radius in 2 * [(hip, 0.15, 0.14), (neck + (0, 0.15, 0), 0.6, 0.09)]:
        for _ in range(2):
            reach = np.array([0, 0.4, 0]) + random.normal(size=3) * spread
            reach *= 0.4 / np.linalg.norm(reach)
            yield _dented(random), _limb(joint - 0.5 * reach, joint + 1.5 * reach, radius)
            joint = joint + reach


def _tree(random: np.random.Generator) -> Parts:
    leafy = random.random() < 0.5
    twigs = [(np.zeros(3), np.array([0, -random.uniform(0.4, 1.2), 0]), random.uniform(0.02, 0.09), 4)]
    while twigs:
        start, reach, radius, forks = twigs.pop()
        yield rod, _limb(start, start + 1.03 * reach, radius)
        for _ in range(random.integers(2, 4) if forks else 0):
            bent = 0.68 * reach + random.normal(size=3) * 0.28 * np.linalg.norm(reach)
            twigs.append((start + reach * random.uniform(0.6, 1), bent, radius * 0.62, forks - 1))
        if leafy and not forks:
            yield ball, placement(start + reach, random.normal(size=3), random.uniform(0.3, 1, 3) * (0.14, 0.08, 0.02))


def random_scene(seed: int) -> Scene:
    """A room or an open field, with its own mix of blocks, rocks, furniture, figures and trees."""
    random = np.random.default_rng(seed)
    still = Motion(np.eye(4))
    solids: list[Solid] = []

    def add(parts: Iterable[tuple[Shape, np.ndarray]], motion: Motion) -> None:
        colour = random.uniform(0.3, 1, 3)
        solids.extend(Solid(shape, matrix, motion, colour) for shape, matrix in parts)

    indoors = random.random() < 0.6
    reach = random.uniform(5, 10) if indoors else random.uniform(10, 20)
    size = (random.uniform(0.6, 1) * reach, random.uniform(2.8, 5), reach) if indoors else 1.6 * reach
    add([(box if indoors else ball, placement((0, 0, 0), (0, random.uniform(-0.7, 0.7), 0), size))], still)
    add([(box, placement((0, 1, 0), size=(60, 1, 60)))], still)
    for _ in range(0 if indoors else random.integers(4)):
        hill = placement((random.uniform(-8, 8), 0.3, random.uniform(8, 14)), size=(6, random.uniform(1, 3), 5))
        add([(_dented(random), hill)], still)

    makers, mix = (_block, _rock, _table, _figure, _tree), random.dirichlet([1.2, 0.8, 0.6, 0.8, 0.5])
    for kind in random.choice(len(makers), random.integers(5, 20), p=mix):
        z = random.uniform(2.2, 0.85 * reach)
        rest = placement((z * random.uniform(-0.6, 0.6), 0, z), (0, random.uniform(-3, 3), 0))
        shift, turn = random.normal(size=(2, 3)) * [(0.4, 0.05, 0.4), (0.1, 0.6, 0.1)]
        add(makers[kind](random), Motion(rest, shift, turn, random.uniform(0.02, 0.1) * (random.random() < 0.4)))

    rest = placement((0, -random.uniform(0.9, 1.9), 0), random.normal((-0.12, 0, 0), (0.08, 0.05, 0.03)))
    shift, turn = random.uniform(-1, 1, (2, 3)) * [(0.8, 0.2, 0.7), (0.08, 0.3, 0.05)]
    return Scene(solids, Motion(rest, shift, turn, random.uniform(0.01, 0.06)), random.uniform(0.6, 1.2))


def millimetres(depth: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(depth * 1000), 1, 65534).astype(np.uint16)


def write_depth(path: Path, scene: Scene, width: int, height: int, frames: int) -> None:
    with av.open(str(path), "w", options={"fflags": "+bitexact"}) as file:
        stream = file.add_stream("ffv1", rate=30, options={"coder": "range_tab", "context": "1"})
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = width, height, "gray16le"
        for frame in range(frames):
            depth = millimetres(scene.render(frame, width, height).depth)
            file.mux(stream.encode(av.VideoFrame.from_ndarray(depth, format="gray16le")))
        file.mux(stream.encode())


def main() -> None:
    parser = argparse.ArgumentParser(description="Render a random scene's depth as FFV1, in millimetres.")
    parser.add_argument("output", type=Path, help="an .mkv file")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--size", default="320x240", metavar="WxH")
    parser.add_argument("--frames", type=int, default=12)
    arguments = parser.parse_args()
    sides = [int(side) if side.isdecimal() else 0 for side in arguments.size.split("x")]
    if len(sides) != 2 or min(*sides, arguments.frames, arguments.seed + 1) < 1:
        parser.error("--size must be like 320x240, --frames at least 1, and --seed at least 0")
    if arguments.output.exists():
        parser.error(f"{arguments.output} exists")
    write_depth(arguments.output, random_scene(arguments.seed), sides[0], sides[1], arguments.frames)


if __name__ == "__main__":
    main()
