"""What a warped frame's walk asks for: the cameras, and the surface selection."""

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.geometry.camera import Projection
from mscvideo._bitstream.geometry.prediction import Cameras
from mscvideo._bitstream.geometry.selection import Scan
from mscvideo._encoder.geometry.selecting import write_selection
from mscvideo._encoder.tuning import FrameCoding


class WarpWriter:
    def __init__(self, cameras: Cameras, plane: np.ndarray, lambda_: float) -> None:
        self._cameras, self._plane, self._lambda = cameras, plane, lambda_

    def cameras(self) -> Cameras:
        return self._cameras

    def write(self, coder: Coder, scan: Scan, camera: Projection) -> None:
        write_selection(coder, scan, camera, self._plane, self._lambda * FrameCoding.SELECTION_LAMBDA)
