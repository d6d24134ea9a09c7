"""`camera.yaml`: a lens in the format of ROS's camera_calibration, which camera drivers read too."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import yaml

from hybridloc_ros.arrays import Array
from hybridloc_ros.files import read_text, write_text
from hybridloc_ros.sensors.lens import Lens
from hybridloc_ros.site.yaml_entry import SIZE_LIMIT, Entry

_REQUIRED = ("image_width", "image_height", "camera_matrix", "distortion_coefficients")
_WHOLE_IMAGE = SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0)


def load_lens(path: Path, *, rectified: bool = False) -> Lens:
    """Read the lens of the raw images, or of the rectified ones."""
    root, fields = _read(path)
    for key in _REQUIRED + ("projection_matrix",) * rectified:
        if key not in fields:
            raise root.error(f"needs '{key}', as ROS's camera_calibration and `hybridloc lens` write it")
    model = fields.get("distortion_model")
    info = SimpleNamespace(
        width=round(fields["image_width"].number(positive=True)),
        height=round(fields["image_height"].number(positive=True)),
        distortion_model=model.text().lower() if model else "plumb_bob",
        k=_data(fields["camera_matrix"], 9),
        d=_data(fields["distortion_coefficients"], 5, 0, 4, 8, 12, 14),
        r=_data(fields["rectification_matrix"], 9) if "rectification_matrix" in fields else np.zeros(9),
        p=_data(fields["projection_matrix"], 12) if rectified else np.zeros(12),
        binning_x=0,
        binning_y=0,
        roi=_WHOLE_IMAGE,
    )
    return Lens.from_camera_info(info, rectified=rectified, source=str(path))


def camera_name(path: Path) -> str:
    """Return the name that a lens file gives its camera, if any."""
    entry = _read(path)[1].get("camera_name")
    return entry.text() if entry else ""


def save_lens(path: Path, lens: Lens) -> None:
    """Write a lens. Its rectified images keep the raw ones' matrix."""

    def matrix(values: Array) -> dict[str, object]:
        return {"rows": len(values), "cols": values.shape[1], "data": values.ravel().round(8).tolist()}

    content = {
        "image_width": lens.size[1],
        "image_height": lens.size[0],
        "camera_name": "camera",
        "camera_matrix": matrix(lens.matrix),
        "distortion_model": "equidistant" if lens.fisheye else "plumb_bob",
        "distortion_coefficients": matrix(lens.distortion[None]),
        "rectification_matrix": matrix(np.eye(3)),
        "projection_matrix": matrix(lens.matrix @ np.eye(3, 4)),
    }
    write_text(path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=200))


def _read(path: Path) -> tuple[Entry, dict[str, Entry]]:
    root = Entry.parse(path, read_text(path, SIZE_LIMIT).replace("%YAML:1.0", "", 1))  # OpenCV's is not YAML
    return root, root.items(lambda key: key.strip().lower())


def _data(entry: Entry, *lengths: int) -> Array:
    """Read a matrix's numbers, row by row."""
    if isinstance(entry.node, yaml.MappingNode):
        entry = entry.fields("rows", "cols", "dt", required=("data",))["data"]
    return entry.vector(*lengths)
