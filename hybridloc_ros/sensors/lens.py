"""A camera's calibration: from pixels to directions."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError


@dataclass(frozen=True, eq=False)
class Lens:
    """The intrinsics of the images that arrive, raw or rectified."""

    matrix: Array  # (3, 3)
    distortion: Array
    size: tuple[int, int] = (0, 0)  # height and width; zeros if unknown
    fisheye: bool = False
    optical_from_rectified: Array | None = None

    @classmethod
    def from_camera_info(cls, info: Any, *, rectified: bool) -> "Lens":
        """Read a `sensor_msgs/CameraInfo` of ROS 1 or 2."""
        k, d, r, p = (
            np.array(getattr(info, n if hasattr(info, n) else n.upper()), dtype=float) for n in "kdrp"
        )
        matrix = p.reshape(3, 4)[:, :3].copy() if rectified else k.reshape(3, 3)
        if not (np.isfinite(matrix).all() and np.isfinite(d).all() and matrix[0, 0] > 0 and matrix[1, 1] > 0):
            raise InputError("camera_info holds no calibration; calibrate the camera (camera_calibration)")
        fisheye = not rectified and info.distortion_model in ("equidistant", "fisheye")
        if rectified or not d.any():
            d = np.zeros(4)
        if len(d) not in ((4,) if fisheye else (4, 5, 8, 12, 14)):
            raise InputError(f"camera_info has {len(d)} '{info.distortion_model}' coefficients; recalibrate")

        across, down = max(info.binning_x, 1), max(info.binning_y, 1)
        matrix[:2, 2] -= info.roi.x_offset, info.roi.y_offset
        matrix[:2] /= [[across], [down]]
        size = (info.roi.height or info.height) // down, (info.roi.width or info.width) // across
        return cls(matrix, d, size, fisheye, r.reshape(3, 3).T if rectified and r.any() else None)

    def check(self, image: Array) -> None:
        """Refuse an image that this calibration is not for."""
        if all(self.size) and image.shape != self.size:
            raise InputError(
                f"images are {image.shape[1]} x {image.shape[0]} but camera_info is for "
                f"{self.size[1]} x {self.size[0]}; calibrate the camera at the size that it sends"
            )

    def undistort(self, pixels: Array) -> Array:
        """Take pixels (n, 2) to the plane z = 1 of the optical frame."""
        undistort = cv2.fisheye.undistortPoints if self.fisheye else cv2.undistortPoints
        points = pixels.reshape(-1, 1, 2).astype(float)
        rays = undistort(points, self.matrix, self.distortion, R=self.optical_from_rectified)
        return np.reshape(rays, (-1, 2))
