"""What one robot tells a neighbour, and its form on the wire: a line of JSON (docs/teams.md)."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.team.chaining import Link
from hybridloc_ros.measurements import MarkerFrame, Range, Sighting
from hybridloc_ros.solvers.checks import checked

VERSION = 1


@dataclass(frozen=True, eq=False)
class Report:
    """One robot's estimates of itself, and its measurements of the recipient."""

    sender: str
    time: float
    position: Array | None  # CLORIS's, if the sender has one
    link: Link | None  # the chain's
    measurements: list[tuple[Range | MarkerFrame, float]]  # each with its slack

    def to_json(self) -> str:
        """Write the report."""
        content: dict[str, Any] = {"version": VERSION, "sender": self.sender, "time": self.time}
        content["ranges"], content["markers"] = [], []
        if self.position is not None:
            content["position"] = _short(self.position)
        if self.link:
            placement, hops = self.link
            content["chain"] = {
                "hops": hops,
                "status": placement.status,
                "pose": _numbers(placement.pose.position, placement.pose.rotation),
                "sigmas": _short(np.sqrt(placement.folded().covariance.diagonal())),
            }
        for m, slack in self.measurements:
            if isinstance(m, Range):
                content["ranges"].append([m.sensor, m.beacon, round(slack, 5), round(m.distance, 5)])
                continue
            for s in m.sightings:
                pose = _numbers(s.position, s.rotation)
                content["markers"].append([m.camera, s.marker, round(slack, 5), pose])
        return json.dumps(content, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Report":
        """Read a report."""
        try:
            content = json.loads(text)
            if content["version"] != VERSION:
                raise InputError(f"version {content['version']}")
            time, link = _number(content["time"]), None
            if chain := content.get("chain"):
                pose, sigmas = checked("pose", chain["pose"], 7), checked("sigmas", chain["sigmas"], 6)
                placement = PoseWithCovariance(
                    Pose.of(pose[:3], pose[3:]), np.diag(sigmas**2), str(chain["status"])
                )
                link = placement, max(int(chain["hops"]), 0)
            measurements: list[tuple[Range | MarkerFrame, float]] = [
                (Range(time, str(sensor), str(beacon), _number(distance)), _number(slack))
                for sensor, beacon, slack, distance in content["ranges"]
            ]
            for camera, marker, slack, numbers in content["markers"]:
                rotation = Pose.of(numbers[:3], numbers[3:]).rotation if len(numbers) > 3 else None
                sighting = Sighting(str(marker), checked("position", numbers[:3], 3), rotation)
                measurements.append((MarkerFrame(time, str(camera), (sighting,)), _number(slack)))
            position = checked("position", content["position"], None) if "position" in content else None
            return cls(str(content["sender"]), time, position, link, measurements)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
            raise InputError(
                "a neighbour's report cannot be read; run the same release on every robot"
            ) from error


def _numbers(position: Array, rotation: Array | None) -> list[float]:
    return _short(position if rotation is None else np.append(position, Pose(position, rotation).quaternion))


def _short(values: Array) -> list[float]:
    return list(values.round(5).tolist())


def _number(value: Any) -> float:
    return float(checked("number", [value], 1)[0])
