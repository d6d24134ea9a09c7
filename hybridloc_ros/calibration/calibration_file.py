"""Saves and loads a calibration."""

from pathlib import Path

import yaml

from hybridloc_ros.calibration.self_calibration import SelfCalibration
from hybridloc_ros.files import write_text
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Calibration
from hybridloc_ros.site.yaml_entry import Entry

VERSION = 1


def calibration_beside(site: Path) -> Path:
    """Return where a site's calibration is kept, unless the user says otherwise."""
    return site.with_suffix(".calibration.yaml")


def save_calibration(path: Path, calibration: Calibration, fit: SelfCalibration | None = None) -> None:
    """Write a calibration atomically, with how well it fitted."""
    pose = calibration.map_from_visual
    content = {
        "version": VERSION,
        "map_from_visual": {"position": pose.position.tolist(), "orientation": pose.quaternion.tolist()},
        "camera": calibration.camera,
        "sensor": calibration.sensor,
        "lever_arm": calibration.lever_arm.tolist(),
    }
    if fit:
        content["fit"] = {
            "residual": round(fit.residual, 4),
            "samples": len(fit.inliers),
            "outliers": int((~fit.inliers).sum()),
            "unobservable": fit.unobservable.round(3).tolist(),
        }
    write_text(
        path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)
    )


def load_calibration(path: Path) -> Calibration:
    """Read a calibration."""
    root = Entry.load(path)
    root.check_version(VERSION)
    fields = root.fields("version", "fit", required=("map_from_visual", "camera", "sensor", "lever_arm"))
    pose = fields["map_from_visual"].fields(required=("position", "orientation"))
    return Calibration(
        Pose(pose["position"].vector(3), pose["orientation"].rotation()),
        fields["camera"].text(),
        fields["sensor"].text(),
        fields["lever_arm"].vector(3),
    )
