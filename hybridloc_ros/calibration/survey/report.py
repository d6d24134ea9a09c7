"""Puts a survey into words, and into changes to the site file."""

from collections import defaultdict

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.alignment import on_a_line
from hybridloc_ros.calibration.survey.guide import Guide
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
        if guide := self._survey.fit.guide:
            self._guide(guide)
        if self._survey.fit.floored:
            self.summary.append(
                "the ranges left the heights loose, so the lowest markers were lifted to the floor, z = 0"
            )
        if self._survey.mirrored:
            self.undetermined.append(
                "which side of the level beacons the robot was on: the lowest that keeps all above z = 0 was "
                "taken; give `bounds` in the site file, or carry the robot up and down"
            )

    def _guide(self, guide: Guide) -> None:
        self.summary.append(
            f"all is in the frame of the poses, which cover {guide.covered.mean():.0%} of the drive"
        )
        if guide.jumps:
            self.summary.append(
                f"the poses jump ({len(guide.jumps)}x, by up to {max(guide.jumps):.2f} m); "
                "the drift before each jump was taken out"
            )

    def _beacons(self) -> None:
        survey, draft, level = self._survey, self._survey.draft, False
        for name in dict.fromkeys([*draft.site.beacons, *self._site.unplaced_beacons]):
            values: dict[str, str] = {}
            if name not in self._site.beacons:
                values, drive = self._new_beacon(name)
                if not values:
                    continue
                level |= drive is not None
            if "ranges" in draft.goals:
                values |= self._range_model(name) or self._arrival_offset(name)
            listed = name in self._site.beacons or name in self._site.unplaced_beacons
            self._enter("beacons", name, values, listed=listed)
        if level and survey.fit.guide:
            self.summary.append(
                "the drive was level, so each beacon would fit as well as far below the range sensor as it is "
                "above; above was taken"
            )

    def _new_beacon(self, name: str) -> tuple[dict[str, str], Mirror | None]:
        """Return the keys for an unsurveyed beacon, and the plane of the drive past it if that was level."""
        pose, heard_at = self._survey.fit.pose(("beacon", name)), self._survey.heard_at.get(name)
        if pose is None or heard_at is None:
            return self._place("beacon", name, None), None
        if on_a_line(heard_at):
            self.undetermined.append(f"beacon {name}, which was heard only along a line: {_MENDS['beacon']}")
            return {}, None
        drive = Mirror.through(heard_at, TUNING.level_drive)
        if not (drive.perfect and drive.level):
            return self._place("beacon", name, Marker(pose.position)), None
        # A robot that stays on this plane needs no better height than it can measure.
        if values := self._place("beacon", name, Marker(pose.position), judged=2):
            self._doubt_height(name, pose.position, drive)
        return values, drive

    def _doubt_height(self, beacon: str, position: Array, drive: Mirror) -> None:
        """Say what a level drive leaves open: a height near its own, or a mirror image above the floor."""
        found, mirrored = position[2], drive.image(position)[2]
        sigma = np.sqrt(self._survey.marginal(("beacon", beacon))[1][2, 2])
        if abs(drive.height(position)) < 3 * sigma and sigma > TUNING.level_drive:
            self.undetermined.append(
                f"the height of beacon {beacon}, which is too near the range sensor's own for a level drive to "
                f"show (z = {found:.2f} is written): measure it, or carry the robot up and down"
            )
        elif mirrored > 0 and abs(mirrored - found) > 2 * TUNING.level_drive:
            self.undetermined.append(
                f"whether beacon {beacon} is at z = {found:.2f}, as written, or at {mirrored:.2f}: "
                "look, or carry the robot up and down"
            )

    def _arrival_offset(self, name: str) -> dict[str, str]:
        """Range differences show a beacon's offset only against the others', and no scale."""
        if ("arrival offset", name) not in self._survey.learned.gaussian.layout:
            return {}
        (change,), ((variance,),) = self._survey.marginal(("arrival offset", name))
        offset = self._survey.draft.site.beacons[name].offset + change
        self.summary.append(f"beacon {name}: offset {offset:.3f} m (sigma {np.sqrt(variance):.3f} m)")
        return {"offset": f"{offset:.4f}"}

    def _range_model(self, name: str) -> dict[str, str]:
        """Fold the sensors' mean offset and the shared scale into a beacon's own."""
        survey, beacon = self._survey, self._survey.draft.site.beacons[name]
        if ("scale", name) not in survey.learned.gaussian.layout:
            return {}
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
            listed = name in self._site.markers or name in self._site.unplaced_markers
            if values and listed:  # its entry may say `frame: visual`, even if it had no position
                values["frame"] = "map"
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

    def _place(self, kind: str, name: str, found: Marker | None, judged: int = 3) -> dict[str, str]:
        """Return the keys for a landmark whose first `judged` axes were found; else note what would find it."""
        survey = self._survey
        if found is None:
            if f"{kind}s" in survey.draft.goals:
                self.undetermined.append(f"{kind} {name}, which was hardly measured: {_MENDS[kind]}")
            return {}
        key = VISUAL if kind == "marker" and name in survey.draft.visual else (kind, name)
        mean, covariance = survey.marginal(key)
        carried = np.hstack([np.eye(3), -skew(found.position - mean[:3])])
        covariance = carried @ covariance @ carried.T
        useless = max(TUNING.useless, 2 * survey.scene.range_sigma(0) * (kind == "beacon"))
        if (sigma := np.sqrt(np.linalg.eigvalsh(covariance[:judged, :judged])[-1])) > useless:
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
