"""Puts a survey into words, and into changes to the site file."""

from collections import defaultdict

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.survey import Survey
from hybridloc_ros.calibration.survey.unknowns import VISUAL
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import skew
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.site.description import Marker, Site
from hybridloc_ros.site.editing import Changes, quoted

_MENDS = {
    "beacon": "drive a loop around it or under it",
    "marker": "look at it from nearer, and from other sides",
}


class SurveyReport:
    """The `changes` to the site file, a `summary` of them, and what stays `undetermined`, each with its mend."""

    def __init__(self, site: Site, survey: Survey) -> None:
        self._site, self._survey = site, survey
        self._changes: defaultdict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
        self.summary: list[str] = []
        self.undetermined: list[str] = []
        self._frame()
        self._beacons()
        self._markers()
        self._cameras()

    @property
    def changes(self) -> Changes:
        """For `edit_site`."""
        return self._changes

    def _frame(self) -> None:
        if not self._survey.fit.anchored:
            self.summary.append(
                "nothing was surveyed, so the map's origin and axes are the robot's first pose"
            )
        if self._survey.fit.floored:
            self.summary.append(
                "the ranges left the heights loose, so the lowest markers were lifted to the floor, z = 0"
            )
        if self._survey.mirrored:
            self.undetermined.append(
                "which side of the level beacons the robot was on: the lowest that keeps all above z = 0 was "
                "taken; give `bounds` in the site file, or carry the robot up and down"
            )

    def _beacons(self) -> None:
        survey, draft = self._survey, self._survey.draft
        for name in dict.fromkeys([*draft.site.beacons, *self._site.unplaced_beacons]):
            values: dict[str, str] = {}
            if name not in self._site.beacons:
                pose = survey.fit.pose(("beacon", name))
                if not (values := self._place("beacon", name, Marker(pose.position) if pose else None)):
                    continue
                self._doubt_side(name)
            if ("scale", name) in survey.learned.gaussian.layout and "ranges" in draft.goals:
                values |= self._range_model(name)
            listed = name in self._site.beacons or name in self._site.unplaced_beacons
            self._enter("beacons", name, values, listed=listed)

    def _doubt_side(self, beacon: str) -> None:
        """A level drive fits a beacon's mirror image as well. Say so, unless that is under the floor."""
        drive = Mirror.through(self._survey.fit.run.positions(0), TUNING.level_drive)
        position = self._survey.fit.run.values["beacon", beacon][:3]
        found, mirrored = position[2], drive.image(position)[2]
        if drive.perfect and drive.level and mirrored > 0 and abs(mirrored - found) > 2 * TUNING.level_drive:
            self.undetermined.append(
                f"whether beacon {beacon} is at z = {found:.2f}, as written, or at {mirrored:.2f}: "
                "look, or carry the robot up and down"
            )

    def _range_model(self, name: str) -> dict[str, str]:
        """Fold the sensors' mean offset and the shared scale into a beacon's own."""
        survey, beacon = self._survey, self._survey.draft.site.beacons[name]
        sensors = [("offset", sensor) for sensor in survey.scene.sensor_sigmas]
        sensors = [key for key in sensors if key in survey.learned.gaussian.layout]
        mean, covariance = survey.marginal(("range scale", ""), ("scale", name), ("offset", name), *sensors)
        sums = np.array([[0, 0, 1] + [1 / len(sensors)] * len(sensors), [1, 1, 0] + [0] * len(sensors)])
        offset, scale = (beacon.offset, beacon.scale) + beacon.scale * (sums @ mean)
        sigmas = np.sqrt((sums @ covariance @ sums.T).diagonal())
        self.summary.append(
            f"beacon {name}: offset {offset:.3f} m, scale {scale:.4f} (sigma {sigmas[0]:.3f} m, {sigmas[1]:.4f})"
        )
        return {"offset": f"{offset:.4f}", "scale": f"{scale:.5f}"}

    def _markers(self) -> None:
        draft, fit = self._survey.draft, self._survey.fit
        for name in dict.fromkeys([*draft.visual, *draft.markers, *self._site.unplaced_markers]):
            pose = fit.pose(VISUAL if name in draft.visual else ("marker", name))
            values = self._place("marker", name, draft.site.markers[name].moved(pose) if pose else None)
            values |= {"frame": "map"} if values and name in draft.visual else {}
            listed = name in self._site.markers or name in self._site.unplaced_markers
            self._enter("markers", name, values, listed=listed)

    def _cameras(self) -> None:
        survey = self._survey
        for kind, name in survey.fit.mounts():
            values = self._changes["robots", survey.draft.robot, "cameras", name]
            change, covariance = survey.marginal((kind, name))
            loose = (
                covariance.diagonal()
                > (0.5 * (TUNING.camera_delay if kind == "time" else TUNING.camera_shift)) ** 2
            )
            if kind == "time":
                offset = self._site.robots[survey.draft.robot].cameras[name].time_offset + change[0]
                self.summary.append(
                    f"camera {name}: time offset {offset:.4f} s (sigma {np.sqrt(covariance[0, 0]):.4f})"
                )
                if loose[0]:
                    self.undetermined.append(
                        f"the time offset of camera {name}: speed up, slow down and turn"
                    )
                values["time_offset"] = f"{offset:.4f}"
                continue
            mount = Pose(survey.scene.mounts.centre(0) + change) @ survey.scene.mounts.camera_mount(name)
            values |= _pose_values(Marker(mount.position, mount.rotation), covariance)
            self.summary.append(
                f"camera {name}: position {values['position']} (sigma {values['position_sigma']})"
            )
            self.undetermined += [
                f"the position of camera {name} along the robot's {'xyz'[axis]} axis, which stays as the "
                "site file has it: turn the robot about another axis, or measure it"
                for axis in (loose | survey.fit.unturned).nonzero()[0]
            ]

    def _place(self, kind: str, name: str, found: Marker | None) -> dict[str, str]:
        """Return the keys for a landmark that was found well enough; else note what would find it."""
        survey = self._survey
        if found is None:
            if f"{kind}s" in survey.draft.goals:
                self.undetermined.append(f"{kind} {name}, which was hardly measured: {_MENDS[kind]}")
            return {}
        key = VISUAL if kind == "marker" and name in survey.draft.visual else (kind, name)
        mean, covariance = survey.marginal(key)
        carried = np.hstack([np.eye(3), -skew(found.position - mean[:3])])
        covariance = carried @ covariance @ carried.T
        if (sigma := np.sqrt(np.linalg.eigvalsh(covariance)[-1])) > TUNING.useless:
            self.undetermined.append(
                f"{kind} {name} (sigma {sigma:.1f} m), which is left as it was: {_MENDS[kind]}"
            )
            return {}
        values = _pose_values(found, covariance)
        self.summary.append(
            f"{kind} {name}: position {values['position']} (sigma {values['position_sigma']})"
        )
        return values

    def _enter(self, section: str, name: str, values: dict[str, str], *, listed: bool) -> None:
        if listed:
            self._changes[section, name] |= values
        elif values:
            pairs = ", ".join(f"{key}: {value}" for key, value in values.items())
            self._changes[section,][quoted(name)] = f"{{{pairs}}}"


def _pose_values(pose: Marker, covariance: Array) -> dict[str, str]:
    values = {
        "position": _listed(pose.position, 4),
        "position_sigma": _listed(np.sqrt(covariance.diagonal()), 3),
    }
    if pose.rotation is not None:
        values["orientation"] = _listed(Pose(pose.position, pose.rotation).quaternion, 5)
    return values


def _listed(numbers: Array, digits: int) -> str:
    return "[" + ", ".join(f"{number:.{digits}f}" for number in numbers.round(digits) + 0.0) + "]"
