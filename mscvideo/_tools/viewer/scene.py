"""What the browser draws: the points, the cameras and their paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mscvideo._tools.viewer.camera import Camera, Cloud
from mscvideo._tools.viewer.geometry import Geometry

_TYPICAL = 4.0  # the typical distance of a point, in the scene's units, which viser's controls suit
# viser gives all points of a cloud one size, and a pixel covers more the further it is. So there is a cloud for each
# layer of depth. These are the layers' far ends, in typical distances.
_LAYERS = 1.4 ** np.arange(-4, 10)
_POINT_SIZE = 1.5  # in pixels of the clip, so that neighbours overlap a little
_FRUSTUM = 0.08  # its length, in typical distances
_MAX_FRUSTUMS, _MAX_PATH_POINTS = 40, 2000
_CURRENT, _OTHERS = (255, 200, 60), (130, 140, 155)
_EDGES = [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (2, 3), (3, 4), (4, 1)]  # between the apex and the corners


class Scene:
    """The first camera is moved to the origin, and the world scaled, since a browser draws in single precision."""

    def __init__(self, server: Any, cameras: Sequence[Camera]) -> None:
        self._server, self._cameras = server, cameras
        self._clouds: dict[tuple[int, int], Any] = {}
        geometry = cameras[0].geometry
        self._to_scene = np.diag([*[_TYPICAL / geometry.typical] * 3, 1])
        self._to_scene[:3, 3] = -self._to_scene[0, 0] * geometry.pose(0)[:3, 3]
        self.travels = bool(np.ptp(geometry.poses[:, :3, 3], axis=0).max() > 2 * geometry.typical)
        server.scene.reset()
        server.scene.configure_environment_map(None)
        server.scene.set_up_direction(geometry.up())
        self._world = server.scene.add_frame("/world", show_axes=False)
        self._rig = server.scene.add_frame("/world/cameras", show_axes=False)
        self._lines("/world/cameras/all", np.concatenate([self._path(one.geometry) for one in cameras]), _OTHERS, 1)
        self._current = self._lines("/world/cameras/current", self._frustums(0), _CURRENT, 2.5)
        self._look_over_the_camera(geometry)

    def show(self, number: int, clouds: Sequence[Cloud], point_size: float, cameras: bool, follow: bool) -> None:
        from viser.transforms import SE3

        for index, (camera, cloud) in enumerate(zip(self._cameras, clouds, strict=True)):
            self._show_points(index, camera, number, cloud, point_size)
        self._current.points, self._rig.visible = self._frustums(number).astype(np.float32), cameras
        first, now = (_rigid(self._to_scene @ self._cameras[0].geometry.pose(at)) for at in (0, number))
        back = SE3.from_matrix(first @ np.linalg.inv(now) if follow else np.eye(4))
        self._world.wxyz, self._world.position = back.rotation().wxyz, back.translation()

    def _show_points(self, index: int, camera: Camera, number: int, cloud: Cloud, point_size: float) -> None:
        geometry = camera.geometry
        layers = np.searchsorted(geometry.typical * _LAYERS[:-1], cloud.points[:, 2])
        points = _moved(cloud.points, self._to_scene @ geometry.pose(number)).astype(np.float32)
        pixel = self._to_scene[0, 0] * geometry.typical * camera.step / abs(geometry.lens(number)[0, 0] or 1)
        for layer, distance in enumerate(_LAYERS):
            within, size = layers == layer, float(point_size * _POINT_SIZE * pixel * distance)
            if (handle := self._clouds.get((index, layer))) is not None:
                handle.points, handle.colors, handle.point_size = points[within], cloud.colours[within], size
            elif within.any():
                self._clouds[index, layer] = self._server.scene.add_point_cloud(
                    f"/world/points/{index}/{layer}",
                    points[within],
                    cloud.colours[within],
                    point_size=size,
                    precision="float32",
                    point_shading="flat",
                )

    def _lines(self, name: str, segments: np.ndarray, colour: tuple[int, int, int], pixels: float) -> Any:
        add = self._server.scene.add_line_segments
        return add(name, segments.astype(np.float32), colour, thickness=pixels, thickness_units="screen")

    def _frustums(self, number: int) -> np.ndarray:
        return np.concatenate([self._frustum(camera.geometry, number, 1) for camera in self._cameras])

    def _frustum(self, geometry: Geometry, number: int, size: float) -> np.ndarray:
        left, top, right, bottom = -0.5, -0.5, geometry.width - 0.5, geometry.height - 0.5
        pixels = np.array([(0, 0, 0), (left, top, 1), (right, top, 1), (right, bottom, 1), (left, bottom, 1)])
        corners = pixels @ np.linalg.inv(geometry.lens(number)).T * size * _FRUSTUM * geometry.typical
        return _moved(corners, self._to_scene @ geometry.pose(number))[np.array(_EDGES)]

    def _path(self, geometry: Geometry) -> np.ndarray:
        """The line that a camera moves along, and a small frustum at some of its poses."""
        count = len(geometry.poses)
        places = _moved(geometry.poses[_spaced(count, _MAX_PATH_POINTS), :3, 3], self._to_scene)
        frustums = [self._frustum(geometry, number, 0.4) for number in _spaced(count, _MAX_FRUSTUMS) if count > 1]
        return np.concatenate([np.stack([places[:-1], places[1:]], axis=1), *frustums, np.zeros((1, 2, 3))])

    def _look_over_the_camera(self, geometry: Geometry) -> None:
        """Start behind the first camera, a little above it and to its right, so that depth shows."""
        forward, up = _rigid(geometry.pose(0))[:3, 2], geometry.up()
        half_height = max(geometry.height, geometry.width / 1.3) / 2 / abs(geometry.lens(0)[1, 1] or 1)
        view = self._server.initial_camera
        view.position = _TYPICAL * (0.16 * up + 0.2 * np.cross(forward, up) - 0.55 * forward)
        view.look_at, view.up = _TYPICAL * (forward + 0.12 * np.cross(forward, up)), up
        view.fov, view.far = float(np.clip(2 * np.arctan(half_height), 0.6, 1.4)), 1000 * _TYPICAL


def _moved(points: np.ndarray, transform: np.ndarray) -> np.ndarray:
    return points @ transform[:3, :3].T + transform[:3, 3]


def _rigid(transform: np.ndarray) -> np.ndarray:
    """The nearest rotation, with the same translation."""
    left, _, right = np.linalg.svd(transform[:3, :3])
    left[:, 0] *= np.linalg.det(left @ right)
    return np.vstack([np.column_stack([left @ right, transform[:3, 3]]), [0, 0, 0, 1]])


def _spaced(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
