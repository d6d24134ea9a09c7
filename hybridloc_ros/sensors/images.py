"""Turns image messages, from rclpy or from a bag, into grey pixels."""

import re
from typing import Any

import cv2
import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError

MOST_PIXELS = 64_000_000

# Channels per pixel, and the conversion to grey. OpenCV names a Bayer pattern by its second row.
_ENCODINGS = {
    "mono": (1, None),
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    "bayer_rggb": (1, cv2.COLOR_BayerBG2GRAY),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2GRAY),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2GRAY),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2GRAY),
    "uyvy": (2, cv2.COLOR_YUV2GRAY_UYVY),
    "yuyv": (2, cv2.COLOR_YUV2GRAY_YUY2),
}
_SYNONYMS = {
    "8uc1": "mono8",
    "16uc1": "mono16",
    "8uc3": "bgr8",
    "8uc4": "bgra8",
    "yuv422": "uyvy",
    "yuv422_yuy2": "yuyv",
    "nv12": "mono8",  # these begin with a whole plane of brightness
    "nv21": "mono8",
    "nv24": "mono8",
}


def grey_image(message: Any) -> Array:
    """Decode a `sensor_msgs/Image` or `CompressedImage` to 8-bit grey (height, width)."""
    data = np.frombuffer(message.data, np.uint8)
    if hasattr(message, "encoding"):
        return _unpack(message, data)
    return decoded(data, f"a compressed image ('{message.format}')")


def decoded(data: Array, name: str) -> Array:
    """Decode an image file's bytes to 8-bit grey, as the sensor saw it: a photograph's EXIF turn is ignored."""
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        image = cv2.imdecode(data, flags)
    except cv2.error:  # empty, or claiming an absurd size
        image = None
    if image is None:
        raise InputError(f"{name} cannot be decoded; use JPEG or PNG")
    _check_size(*image.shape)
    return np.asarray(image)


def _check_size(height: int, width: int) -> None:
    if height * width > MOST_PIXELS:
        raise InputError(
            f"an image of {width} x {height} is over the limit of {MOST_PIXELS:,} pixels; send smaller ones"
        )


def _unpack(message: Any, data: Array) -> Array:
    encoding = _SYNONYMS.get(message.encoding.lower(), message.encoding.lower())
    kind = re.sub("(8|16)$", "", encoding)
    if kind not in _ENCODINGS:
        raise InputError(f"image encoding '{message.encoding}' is not supported; send mono8, rgb8 or bgr8")
    channels, conversion = _ENCODINGS[kind]
    depth = 2 if encoding.endswith("16") else 1
    height, width, step = message.height, message.width, message.step
    _check_size(height, width)
    if min(height, width) < 2 or step < width * channels * depth or data.size < height * step:
        raise InputError("an image's data is shorter than its size says; check the camera driver")
    pixels = data[: height * step].reshape(height, step)[:, : width * channels * depth]
    if depth == 2:
        # Sensors put 10 or 12 bits in these, so scale by the brightest pixel.
        wide = np.ascontiguousarray(pixels).view(">u2" if message.is_bigendian else "<u2")
        pixels = (wide * (255 / max(wide.max(), 1))).astype(np.uint8)
    if conversion is None:
        return pixels
    return np.asarray(cv2.cvtColor(pixels.reshape(height, width, channels), conversion))
