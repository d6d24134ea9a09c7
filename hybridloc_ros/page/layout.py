"""What stands still on the page: the site from above, and the floor plan under it."""

import base64
import hashlib
import io
from typing import Any

import numpy as np

from hybridloc_ros.localization.estimator import STATUSES
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.page.floor import FloorPlan
from hybridloc_ros.page.view import HEALTHS, to_json
from hybridloc_ros.site.description import Site

STOPPED = "stopped"  # the status of a robot whose localizer is silent


def fingerprint(site: Site) -> str:
    """Return a short text that differs between sites with other landmarks."""
    places = [
        sorted((name, each.position.tolist()) for name, each in landmarks.items())
        for landmarks in (site.beacons, site.markers)
    ]
    return hashlib.sha256(to_json(places).encode()).hexdigest()[:12]


def layout(title: str, scene: Scene, floor: FloorPlan | None) -> dict[str, Any]:
    """Describe a scene for the page. Sources are named as faults name them."""
    site = scene.site
    return {
        "title": title,
        "bounds": None if site.bounds is None else site.bounds[:, :2].tolist(),
        "floor": floor and _packed(floor),
        "landmarks": [
            [kind, name, *np.round(each.position[:2], 3).tolist()]
            for kind, landmarks in (("beacon", site.beacons), ("marker", scene.markers))
            for name, each in landmarks.items()
        ],
        "carriers": [
            [f"{kind} '{name}'", robot]
            for robot, body in site.robots.items()
            for kind, names in (("range sensor", body.range_sensors), ("marker", body.markers))
            for name in names
        ],
        "devices": [
            f"{kind} '{name}'"
            for body in site.robots.values()
            for kind, names in (
                ("range sensor", body.range_sensors),
                ("camera", body.cameras),
                ("IMU", body.imus),
            )
            for name in names
        ],
        "statuses": STATUSES
        | {STOPPED: "no data from its localizer; check that the node runs, and the network"},
        "healths": HEALTHS,
    }


def _packed(floor: FloorPlan) -> dict[str, Any]:
    from PIL import Image  # only a site with a map needs it

    file = io.BytesIO()
    opacity = np.rint(255 * floor.occupancy).astype(
        np.uint8
    )  # of a grey that shows on a light or a dark page
    Image.fromarray(np.dstack([np.full_like(opacity, 128), opacity])).save(file, "PNG")
    image = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    return {"image": image, "size": floor.size.tolist(), "origin": floor.origin.tolist()}
