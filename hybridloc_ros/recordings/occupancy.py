"""Occupancy maps as Nav2's map server reads them: a YAML file that names an image."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.transforms import Affine2D
from PIL import Image

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.page.floor import UNKNOWN, FloorPlan, shrunk
from hybridloc_ros.site.yaml_entry import Entry

_DARKEST = 0.6  # of black, so that tracks show over walls


class OccupancyMap(FloorPlan):
    """A floor plan that Matplotlib can draw."""

    def draw(self, axes: Axes) -> None:
        """Draw under whatever else the axes hold, and leave their limits to that."""
        image = AxesImage(
            axes, cmap="Greys", origin="upper", extent=(0, self.size[0], 0, self.size[1]), zorder=0
        )
        image.set_data(self.occupancy)
        image.set_clim(0, 1 / _DARKEST)
        image.set_transform(Affine2D().rotate(self.origin[2]).translate(*self.origin[:2]) + axes.transData)
        axes.add_image(image)


def load_map(path: Path) -> OccupancyMap:
    """Read a map's YAML file and its image. The thresholds only serve planning, and are not applied."""
    if path.suffix.lower() in (".pgm", ".png"):
        raise InputError(f"{path}: is the map's image; name its YAML file, which gives the scale and origin")
    root = Entry.load(path)
    fields = root.items(lambda key: key.strip().lower())
    for key in ("image", "resolution", "origin"):
        if key not in fields:
            raise root.error(f"needs an entry '{key}'; is it a map that Nav2's map_saver wrote?")
    resolution, origin = fields["resolution"].number(positive=True), fields["origin"].vector(3)
    negate = fields.get("negate")
    negated = negate is not None and (negate.text() == "1" if negate.text() in ("0", "1") else negate.flag())
    raw = "mode" in fields and fields["mode"].text().lower() == "raw"

    grey, alpha = _pixels(path.parent / Path(fields["image"].text()).expanduser(), fields["image"])
    shades = np.arange(256, dtype=np.float32)
    table = shades / 255 if negated else 1 - shades / 255
    if raw:
        table = np.where(shades <= 100, shades / 100, UNKNOWN)
    occupancy = np.where(alpha < 255, np.float32(UNKNOWN), table[grey])
    size = resolution * np.array(grey.shape[::-1])
    return OccupancyMap(shrunk(occupancy), size, origin)


def _pixels(path: Path, entry: Entry) -> tuple[Array, Array]:
    """Return an image's grey levels and opacity, from 0 to 255."""
    try:
        with Image.open(path) as image:
            if image.mode.startswith("I"):  # 16 bits, which Pillow would clip
                return (np.asarray(image) >> 8).clip(0, 255), np.array(255)
            pixels = np.asarray(image.convert("LA"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        reason = getattr(error, "strerror", None) or error
        raise entry.error(f"is {path}, which cannot be read ({reason}); name a PGM or PNG file") from error
    return pixels[..., 0], pixels[..., 1]
