"""A camera's calibration: from pixels to directions."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError

# Beside ROS's three names, those that Kalibr and some drivers use for the same models.
_FISHEYE = ("equidistant", "fisheye")
_PINHOLE = ("plumb_bob", "rational_polynomial", "radtan", "pinhole", "none", "")
_CENTRAL = 0.125  # of the image: how far along both axes the principal point may be from the middle
_LOPSIDED = 0.3  # and along one
# OpenCV's usual five iterations leave the corners of a wide lens's image off by pixels.
_CONVERGED = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 0.002
_undistort_iteratively: Any = getattr(
    cv2, "undistortPointsIter", cv2.undistortPoints
)  # one name from OpenCV 5 on


@dataclass(frozen=True, eq=False)
class Lens:
    """The intrinsics of the images that arrive, raw or rectified."""

    matrix: Array  # (3, 3)
    distortion: Array
    size: tuple[int, int] = (0, 0)  # height and width; zeros if unknown
    fisheye: bool = False
    optical_from_rectified: Array | None = None
    source: str = "camera_info"  # for messages

    @classmethod
    def from_camera_info(cls, info: Any, *, rectified: bool, source: str = "camera_info") -> "Lens":
        """Read a `sensor_msgs/CameraInfo` of ROS 1 or 2."""
        k, d, r, p = (
            np.array(getattr(info, n if hasattr(info, n) else n.upper()), dtype=float) for n in "kdrp"
        )
        matrix = p.reshape(3, 4)[:, :3].copy() if rectified else k.reshape(3, 3)
        if not (np.isfinite(matrix).all() and np.isfinite(d).all() and matrix[0, 0] > 0 and matrix[1, 1] > 0):
            raise InputError(f"{source} holds no calibration; calibrate the camera with `hybridloc lens`")
        model = "plumb_bob" if rectified else info.distortion_model
        d = _coefficients(model, np.zeros(4) if rectified else d, source)

        across, down = max(info.binning_x, 1), max(info.binning_y, 1)
        whole = np.array([info.width, info.height], dtype=float)
        if whole.all() and k[0] > 0:
            # Calibrated on binned images, which some drivers publish beside the sensor's full size.
            if not _is_central(k[[2, 5]] / whole) and _is_central(k[[2, 5]] / whole * [across, down]):
                k, matrix = k * np.repeat([across, down, 1], 3), matrix * [[across], [down], [1]]
            _check_plausible(k, whole, source)
        matrix[:2, 2] -= info.roi.x_offset, info.roi.y_offset
        matrix[:2] /= [[across], [down]]
        size = (info.roi.height or info.height) // down, (info.roi.width or info.width) // across
        turn = r.reshape(3, 3).T if rectified and r.any() else None
        return cls(matrix, d, size, model in _FISHEYE, turn, source)

    def check(self, image: Array) -> None:
        """Refuse an image that this calibration is not for."""
        if all(self.size) and image.shape != self.size:
            raise InputError(
                f"images are {image.shape[1]} x {image.shape[0]} but {self.source} is for "
                f"{self.size[1]} x {self.size[0]}; calibrate the camera at the size that it sends"
            )

    def undistort(self, pixels: Array) -> Array:
        """Take pixels (n, 2) to the plane z = 1 of the optical frame."""
        given = pixels.reshape(-1, 1, 2).astype(float), self.matrix, self.distortion
        if self.fisheye:
            rays = cv2.fisheye.undistortPoints(*given, R=self.optical_from_rectified)
        else:
            rays = _undistort_iteratively(*given, R=self.optical_from_rectified, P=None, criteria=_CONVERGED)
        return np.reshape(rays, (-1, 2))


def _coefficients(model: str, d: Array, source: str) -> Array:
    """Return the distortion as OpenCV takes it."""
    if model not in _FISHEYE + _PINHOLE:
        raise InputError(
            f"{source} has the distortion model '{model}'; calibrate the camera as plumb_bob, "
            "rational_polynomial or equidistant, or use its rectified images"
        )
    if not d.any() or (model in _FISHEYE and len(d) > 4 and not d[4:].any()):  # padded with zeros
        return np.append(d, np.zeros(4))[:4]
    if len(d) not in ((4,) if model in _FISHEYE else (4, 5, 8, 12, 14)):
        raise InputError(f"{source} has {len(d)} '{model}' coefficients; recalibrate")
    return d


def _is_central(shares: Array) -> bool:
    """Judge a principal point, in shares of the image. A calibration for another size shifts it along both axes."""
    offsets = shares - 0.5
    return not (abs(offsets).max() > _LOPSIDED or offsets.min() > _CENTRAL or offsets.max() < -_CENTRAL)


def _check_plausible(k: Array, size: Array, source: str) -> None:
    """Refuse a matrix (9,) that no camera of this width and height has: it would misplace every marker."""
    fx, fy, (cx, cy), (width, height) = k[0], k[4], k[[2, 5]], size
    if not _is_central(k[[2, 5]] / size):
        fault = f"the principal point ({cx:.0f}, {cy:.0f}) is far from the middle"
    elif min(fx, fy) < width / 16:
        fault = f"a focal length of {min(fx, fy):.3g} is too short to be in pixels"
    elif max(fx, fy) > 1.5 * min(fx, fy):
        fault = f"the focal lengths {fx:.0f} and {fy:.0f} differ too much"
    else:
        return
    raise InputError(
        f"{source} is implausible for {width:.0f} x {height:.0f} images: {fault}; "
        "calibrate the camera at the size that it sends"
    )
