"""Poses as MPEG gives them (OMAF): x forward, y left and z up; yaw, pitch and roll in degrees, about z, y and x."""

import math

import numpy as np

from mscvideo._errors import OptionError

_TO_OURS = np.array([[0.0, -1.0, 0.0], [0.0, 0.0, -1.0], [1.0, 0.0, 0.0]])
_ROUNDING = 2e-3  # a rotation matrix that was saved with three decimals is this far from orthogonal


def to_pose(position: list[float], degrees: list[float]) -> np.ndarray:
    rotation = np.eye(3)
    for (a, b), angle in zip(((0, 1), (2, 0), (1, 2)), np.radians(np.array(degrees, float)), strict=True):
        turn = np.eye(3)
        turn[[a, a, b, b], [a, b, a, b]] = math.cos(angle), -math.sin(angle), math.sin(angle), math.cos(angle)
        rotation = rotation @ turn
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = _TO_OURS @ rotation @ _TO_OURS.T, _TO_OURS @ np.array(position, float)
    return pose


def from_pose(pose: np.ndarray) -> tuple[list[float], list[float]]:
    """The position, and the yaw, pitch and roll."""
    rotation = _TO_OURS.T @ pose[:3, :3] @ _TO_OURS
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=_ROUNDING) or np.linalg.det(rotation) < 0:
        raise OptionError("the clip's pose scales or mirrors, and MPEG's JSON holds only a position and a rotation")
    horizontal = math.hypot(rotation[0, 0], rotation[1, 0])
    pitch = math.atan2(-rotation[2, 0], horizontal)
    if horizontal < 1e-9:  # straight up or down: yaw and roll rotate about the same axis
        yaw, roll = math.atan2(-rotation[0, 1], rotation[1, 1]), 0.0
    else:
        yaw, roll = math.atan2(rotation[1, 0], rotation[0, 0]), math.atan2(rotation[2, 1], rotation[2, 2])
    return (_TO_OURS.T @ pose[:3, 3]).tolist(), [round(math.degrees(angle), 10) + 0.0 for angle in (yaw, pitch, roll)]
