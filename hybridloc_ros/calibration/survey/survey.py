"""The survey itself: smoothing, with the site's unknowns among its own."""

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.draft import GOALS, Draft
from hybridloc_ros.calibration.survey.fit import Fit
from hybridloc_ros.calibration.survey.linear_start import Sketch
from hybridloc_ros.calibration.survey.starts import Start, starts
from hybridloc_ros.calibration.survey.unknowns import VISUAL, Key, Unknowns
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.tracking.motion import States
from hybridloc_ros.localization.tracking.run import Collector, Progress, Run, filter_run
from hybridloc_ros.localization.tracking.smoother import longest_stretch
from hybridloc_ros.measurements import Calibration, Message
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Site

_EQUAL_FIT = 0.1  # costs within this share of each other are not told apart: real errors are not independent
_SAME_HEIGHT = 0.3
_WORTHWHILE = 0.1  # the share of each range's stated variance that a richer model must explain
_SCALES = ("range scale", "scale")
_RANGE_MODEL = (*_SCALES, "offset")
_FLOOR = -0.3  # without bounds, the map's z = 0 is taken for the floor


@dataclass(frozen=True, eq=False)
class Survey:
    """What a drive has shown of a site."""

    draft: Draft
    scene: Scene
    run: Run
    unknowns: Unknowns
    covariance: Array  # of the biases, then the unknowns
    anchored: bool
    mirrored: bool  # a mirror image in the beacons' plane fits as well, and the bounds do not rule it out

    def spread(self, key: Key) -> Array:
        """Return the covariance of one unknown."""
        own = np.arange(len(self.run.biases), len(self.covariance))[self.unknowns.columns[key]]
        return self.covariance[np.ix_(own, own)]

    def calibration(self, camera: str, sensor: str) -> Calibration | None:
        """Return the visual frame and one lever arm as the paper's calibration; None if no such frame was found."""
        if VISUAL not in self.unknowns.poses:
            return None
        mount = Pose(self.unknowns.value(("lever", camera))) @ self.scene.mounts.camera_mount(camera)
        lever_arm = mount.inverse().apply(self.scene.mounts.sensor_lever(sensor))
        return Calibration(self.unknowns.poses[VISUAL], camera, sensor, lever_arm)


def survey(
    site: Site,
    robot: str,
    messages: Sequence[Message],
    goals: Collection[str] = GOALS,
    problems: Problems | None = None,
    progress: Progress = iter,
) -> Survey:
    """Estimate the `goals` from one robot's messages, and hold the rest of the site.

    Raises:
        InputError: If the drive cannot determine them. The message says what would.
    """
    messages = longest_stretch(messages, problems)
    if "visual" in goals:
        messages = [message for message in messages if not isinstance(message, Calibration)]
    draft = Draft.of(site, robot, messages, goals)
    scene = Scene(draft.site, [robot], problems)
    collector, tracked = Collector(scene, messages), filter_run(Scene(site, [robot]), messages, progress)
    if draft.beacons or draft.markers or draft.visual:
        tries = [(start, _run_along(collector, start.sketch)) for start in starts(draft, collector, tracked)]
    elif tracked:
        tries = [(Start(Sketch([], {}), {}, Pose(), anchored=True), tracked)]
    else:
        raise InputError(
            "the robot is never found; `hybridloc check` compares the recording with the site file"
        )

    fits = [Fit(scene, run, Unknowns(draft, run, start), start.anchored) for start, run in tries]
    fits = [_above_the_floor(_refined(fit, goals, progress), progress) for fit in fits]
    best, mirrored = _chosen(draft, fits)
    # What was asked for but not worth estimating is still uncertain, so it counts in the covariance.
    covariance = best.smoother(() if "ranges" in goals else _RANGE_MODEL).covariances().border_covariance
    return Survey(draft, scene, best.run, best.unknowns, covariance, best.anchored, mirrored)


def _chosen(draft: Draft, fits: list[Fit]) -> tuple[Fit, bool]:
    """Of those that fit about equally, take the lowest that is possible. Tell whether it has a rival."""
    fits = [fit for fit in fits if fit.cost <= (1 + _EQUAL_FIT) * min(fit.cost for fit in fits)]
    possible = [fit for fit in fits if _possible(draft, fit)] or fits
    lowest = min(fit.height for fit in possible)
    best = min((fit for fit in possible if fit.height < lowest + _SAME_HEIGHT), key=lambda fit: fit.cost)
    rivals = fits if draft.site.bounds is None else possible
    return best, any(abs(fit.height - best.height) > _SAME_HEIGHT for fit in rivals)


def _refined(start: Fit, goals: Collection[str], progress: Progress) -> Fit:
    """Refine with the simplest range model that the data asks for.

    A radio's real bias is not a straight line. An offset and a scale that are not needed bend the map to
    follow that curve, above all in height, where level beacons hold it least.
    """
    held = _SCALES if "ranges" in goals else _RANGE_MODEL
    offsets = start.refined((*held, "lever", "time"), progress, rough=True).refined(held, progress)
    ranges = sum(
        share
        for share, observation in zip(start.run.batch.shares, start.run.batch.observations, strict=True)
        if isinstance(observation, RangeObservation)
    )
    if "ranges" not in goals or not ranges:
        return offsets
    scales = offsets.refined((), progress, rough=True)
    if offsets.cost - scales.cost > _WORTHWHILE * ranges:
        return scales
    neither = offsets.refined(_RANGE_MODEL, progress)
    return offsets if neither.cost - offsets.cost > _WORTHWHILE * ranges else neither


def _above_the_floor(fit: Fit, progress: Progress) -> Fit:
    """Lift markers that came out under z = 0, if the measurements do not mind. Near level beacons, they do not."""
    if not fit.anchored or min(fit.unknowns.marker_heights().values(), default=0.0) > -0.1:
        return fit
    unknowns = copy(fit.unknowns)
    unknowns.floor = 0.0
    lifted = replace(fit, unknowns=unknowns).refined(fit.held, progress, rough=True)
    return lifted if lifted.cost < (1 + _EQUAL_FIT / 2) * fit.cost else fit


def _run_along(collector: Collector, sketch: Sketch) -> Run:
    positions = np.array([pose.position for pose in sketch.poses])
    rotations = np.array([pose.rotation for pose in sketch.poses])
    at_rest = States(positions, rotations, np.zeros((len(positions), 6)), positions[:, 2])
    run = collector.run(at_rest, placed=np.full(1, True))
    if run is None:
        raise InputError("none of the ranges and markers can be used; `hybridloc check` says why")
    return run


def _possible(draft: Draft, fit: Fit) -> bool:
    """Tell whether the robot stays within the bounds; without any, whether all is above the floor."""
    middle, bounds = fit.run.states.positions.mean(axis=0), draft.site.bounds
    if bounds is not None:
        return bool(abs(middle - middle.clip(*bounds)).max() < 0.2)
    return bool(np.percentile([middle[2], *fit.unknowns.marker_heights().values()], 20) > _FLOOR)
