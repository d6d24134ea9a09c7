"""Puts a survey into words, and into changes to the site file."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.graph import CAMERA_DELAY, CAMERA_SHIFT
from hybridloc_ros.calibration.survey.places import MENDS, Place, places_of
from hybridloc_ros.calibration.survey.placing import level_plane
from hybridloc_ros.calibration.survey.readings import BETWEEN_BEACONS
from hybridloc_ros.calibration.survey.survey import Survey
from hybridloc_ros.calibration.survey.verdict import verdict_on
from hybridloc_ros.files import read_text, write_text
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.site.description import Marker
from hybridloc_ros.site.editing import Changes, edit_site, quoted, set_error_maps

_MOST_LINES = 4  # of what is not determined, beside the verdict


def rejected_beside(site: Path) -> Path:
    """Return where a failed survey is kept, in place of the site file that it was to become."""
    return site.with_suffix(".rejected.txt")


class SurveyReport:
    """A survey's `verdict`, its `changes` to the site file, and in words its `results` and what is `undetermined`."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.places = survey, places_of(survey)
        self.verdict = verdict_on(survey, self.places)
        self._changes: defaultdict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
        self.notes = self._notes()
        self.results: list[str] = []
        self.undetermined: list[str] = []
        self._radio()
        self._cameras()
        for place in self.places:
            self._landmark(place)
        heard = {place.landmark for place in self.places}
        self.undetermined += [
            f"{kind} {name}, which was hardly measured: {MENDS[kind]}"
            for kind, name in survey.draft.wanted
            if (kind, name) not in heard
        ]

    @property
    def changes(self) -> Changes:
        """For `edit_site`."""
        return self._changes

    def brief(self) -> str:
        """Return the verdict, after the few remarks that go with a pass."""
        lines = [*self.notes, *(f"not determined: {line}" for line in self.undetermined[:_MOST_LINES])]
        if (more := len(self.undetermined) - _MOST_LINES) > 0:
            lines.append(f"and {more} more of those, in the report")
        return "\n".join([*(lines if self.verdict.passed else ()), str(self.verdict)])

    def save(self, source: Path, target: Path) -> Path:
        """Write the new site to `target` if it passed, and else beside that. Write the report, and return its path."""
        rejected, report = rejected_beside(target), target.with_suffix(".report.txt")
        if self.verdict.passed:
            edit_site(source, target, self.changes)
            set_error_maps(target, {path[-1]: None for path, new in self.changes.items() if "offset" in new})
            rejected.unlink(missing_ok=True)
        else:
            edit_site(source, rejected, self.changes)
            # The first line is no key of a site file, so nothing loads this one by mistake.
            write_text(rejected, f"REJECTED: {quoted(self.verdict.reason)}\n{read_text(rejected)}")
        doubts = [f"not determined: {line}" for line in self.undetermined]
        write_text(report, "\n".join([str(self.verdict), "", *self.notes, *self.results, *doubts, ""]))
        return report

    def _notes(self) -> list[str]:
        survey, graph = self.survey, self.survey.graph
        notes = [survey.frame] if survey.frame else []
        if guide := graph.guide:
            notes.append(
                f"all is in the frame of the poses, which cover {guide.covered.mean():.0%} of the drive"
            )
            if guide.jumps:
                notes.append(
                    f"the poses jump ({len(guide.jumps)}x, by up to {max(guide.jumps):.2f} m); "
                    "the drift before each jump was taken out"
                )
        if not survey.pinned and graph.beacons and level_plane(graph, survey.state):
            notes.append(
                "the drive was level, so each beacon fits as well below it as above; above was taken"
            )
        if survey.floored:
            notes.append(
                "the ranges left the heights loose, so the lowest markers were lifted to the floor, z = 0"
            )
        if survey.pinned and any(place.rival for place in self.places):
            notes.append(
                "the side of the measured beacons is open: the lowest that keeps all above z = 0 was taken, and the "
                "sigmas cover the other; give `bounds` in the site file to settle it, or add --flip"
            )
        return notes

    def _landmark(self, place: Place) -> None:
        draft, (kind, name) = self.survey.draft, place.landmark
        site, values = draft.site, dict[str, str]()
        listed = name in (
            {*site.beacons, *site.unplaced_beacons}
            if kind == "beacon"
            else {*site.markers, *site.unplaced_markers}
        )
        if place.lack:
            self.undetermined.append(
                f"{kind} {name}, which {place.lack}, and is left as it was: {MENDS[kind]}"
            )
            return
        fit = f"{place.tally.fitting} of {place.tally.readings} readings fit"
        if place.measured:
            self.results.append(f"{kind} {name}: measured; {fit}")
        else:
            values = _pose_values(place.pose, place.covariance)
            self.results.append(
                f"{kind} {name}: position {values['position']} (sigma {values['position_sigma']}); {fit}"
            )
            self.undetermined += [place.doubt] if place.doubt else []
            # Its entry may say `frame: visual`, even if it had no position.
            values |= {"frame": "map"} if kind == "marker" and listed else {}
        values |= self._range_model(name) if kind == "beacon" and "ranges" in draft.goals else {}
        if listed:
            self._changes[f"{kind}s", name] |= values
        elif values:
            pairs = ", ".join(f"{key}: {value}" for key, value in values.items())
            self._changes[f"{kind}s",][quoted(name)] = f"{{{pairs}}}"

    def _range_model(self, name: str) -> dict[str, str]:
        """Fold the radios' mean offset and the shared scale into a beacon's own. Range differences show no scale."""
        survey, graph = self.survey, self.survey.graph
        beacon, constants = graph.scene.site.beacons[name], graph.index.constants
        if ("offset", name) not in constants:
            offset = beacon.offset + survey.constant(("arrival offset", name))[0]
            self.results.append(f"beacon {name}: offset {offset:.3f} m")
            return {"offset": f"{offset:.4f}"}
        radios = [radio for radio in graph.scene.sensor_sigmas if ("offset", radio) in constants] or [
            BETWEEN_BEACONS
        ]
        offset = survey.constant(("offset", name))[0] + np.mean(
            [survey.constant(("offset", r)) for r in radios]
        )
        offset = beacon.offset + beacon.scale * offset
        scale = beacon.scale * (1 + survey.constant(("range scale", ""))[0])
        self.results.append(f"beacon {name}: offset {offset:.3f} m, scale {scale:.4f}")
        return {"offset": f"{offset:.4f}", "scale": f"{scale:.5f}"}

    def _radio(self) -> None:
        if name := self.survey.graph.loose_radio:
            position = _listed(self.survey.centre(), 3)
            self._changes["robots", self.survey.draft.robot, "range_sensors", name]["position"] = position
            self.results.append(f"range sensor {name}: position {position}, by the odometry")

    def _cameras(self) -> None:
        survey, graph = self.survey, self.survey.graph
        for name in dict.fromkeys(each.sensor for each in graph.cameras):
            values = self._changes["robots", survey.draft.robot, "cameras", name]
            time, lever = (graph.index.constants[kind, name] for kind in ("time", "lever"))
            if graph.index.sigmas[time[0]]:
                offset = graph.scene.bodies[0].cameras[name].time_offset + survey.constant(("time", name))[0]
                sigma = float(np.sqrt(survey.uncertainty.of_constants(time)[0, 0]))
                self.results.append(f"camera {name}: time offset {offset:.4f} s (sigma {sigma:.4f})")
                if sigma > CAMERA_DELAY / 2:
                    self.undetermined.append(
                        f"the time offset of camera {name}: speed up, slow down and turn"
                    )
                values["time_offset"] = f"{offset:.4f}"
            if graph.index.sigmas[lever[0]] and ("camera", name) not in graph.scene.mounts.moving:
                mount = Pose(survey.centre()) @ survey.mount(name)
                covariance = survey.uncertainty.of_constants(lever)
                values |= _pose_values(Marker(mount.position, mount.rotation), covariance)
                self.results.append(
                    f"camera {name}: position {values['position']} (sigma {values['position_sigma']})"
                )
                self.undetermined += [
                    f"the position of camera '{name}' along the robot's {'xyz'[axis]} axis, which stays as the "
                    "site file has it: turn the robot about another axis, or measure it"
                    for axis in np.flatnonzero(graph.unturned | (covariance.diagonal() > CAMERA_SHIFT**2 / 4))
                ]


def _pose_values(pose: Marker, covariance: Array) -> dict[str, str]:
    sigmas = np.sqrt(covariance.diagonal().clip(0))
    values = {"position": _listed(pose.position, 4), "position_sigma": _listed(sigmas, 3)}
    if pose.rotation is not None:
        values["orientation"] = _listed(Pose(pose.position, pose.rotation).quaternion, 5)
    return values


def _listed(numbers: Array, digits: int) -> str:
    return "[" + ", ".join(f"{number:.{digits}f}" for number in numbers.round(digits) + 0.0) + "]"
