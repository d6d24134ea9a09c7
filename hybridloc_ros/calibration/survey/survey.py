"""The survey itself: smoothing, with the site's unknowns among its own."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.draft import GOALS, Draft
from hybridloc_ros.calibration.survey.fit import Fit
from hybridloc_ros.calibration.survey.guide import Guide
from hybridloc_ros.calibration.survey.inertial import with_imu
from hybridloc_ros.calibration.survey.starts import Start, guided_start, starts
from hybridloc_ros.calibration.survey.unknowns import VISUAL, landmark_values
from hybridloc_ros.core import losses
from hybridloc_ros.core.least_squares import Progress
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.core.variables import Key
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.localization.epochs import knot_of, time_of
from hybridloc_ros.localization.learned import Learned
from hybridloc_ros.localization.mirror import fits_as_well, out_of_bounds
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.collector import Collector, longest_stretch
from hybridloc_ros.localization.smoother.filtered import filter_run
from hybridloc_ros.localization.smoother.problem import RunProblem
from hybridloc_ros.localization.smoother.run import Run
from hybridloc_ros.localization.smoother.smoothing import learned_by
from hybridloc_ros.measurements import Calibration, ImuSample, Message
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.models.range_difference import DifferenceObservation
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Site

_UNUSABLE = "none of the ranges and markers can be used; `hybridloc check` says why"
_LASTING = ("link error", "arrival noise", "pair offset")
_SCALES = ("range scale", "scale", *_LASTING)
_RANGE_MODEL = (*_SCALES, "offset", "arrival offset")


@dataclass(frozen=True, eq=False)
class Survey:
    """What a drive has shown of a site."""

    fit: Fit
    problem: RunProblem  # at the fit's values
    learned: Learned  # its constants
    mirrored: bool  # a mirror image in the beacons' plane fits as well, and the bounds do not rule it out

    @property
    def draft(self) -> Draft:
        """What was to be found."""
        return self.fit.draft

    @property
    def scene(self) -> Scene:
        """That of the draft."""
        return self.fit.run.scene

    @cached_property
    def heard_at(self) -> dict[str, Array]:
        """Where (n, 3) the robot was when it heard each beacon."""
        run, knots = self.fit.run, defaultdict(list)
        for o, _ in run.observations:
            if isinstance(o, RangeObservation | DifferenceObservation):
                for name in (o.beacon,) if isinstance(o, RangeObservation) else o.beacons:
                    knots[name].append(knot_of(o.time) - run.knots[0])
        return {name: run.positions(0)[own] for name, own in knots.items()}

    def marginal(self, *keys: Key) -> tuple[Array, Array]:
        """Return the mean and the covariance of some constants, end to end."""
        gaussian = self.learned.gaussian
        return gaussian.marginal(gaussian.layout.variables[key] for key in keys)

    def calibration(self, camera: str, sensor: str) -> Calibration | None:
        """Return the visual frame and one lever arm as the paper's calibration; None if no such frame was found."""
        if not (map_from_visual := self.fit.pose(VISUAL)):
            return None
        shift = self.fit.run.values.get(("lever", camera), np.zeros(3))
        mount = Pose(shift) @ self.scene.mounts.camera_mount(camera)
        lever_arm = mount.inverse().apply(self.scene.mounts.sensor_lever(sensor))
        return Calibration(map_from_visual, camera, sensor, lever_arm)


def survey(
    site: Site,
    robot: str,
    messages: Sequence[Message],
    goals: Collection[str] = GOALS,
    problems: Problems | None = None,
    progress: Progress = iter,
    *,
    poses: Trajectory | None = None,
) -> Survey:
    """Estimate the `goals` from one robot's messages, and hold the rest of the site.

    `poses` are the base's by SLAM or AMCL. The results are then in their frame.

    Raises:
        InputError: If the drive cannot determine them. The message says what would.
    """
    messages = longest_stretch(messages, problems)
    if "visual" in goals:
        messages = [message for message in messages if not isinstance(message, Calibration)]
    others = [message for message in messages if not isinstance(message, ImuSample)]
    draft = Draft.of(site, robot, others, goals)
    collector = Collector(Scene(draft.site, [robot], problems), others)
    if poses:
        best, mirrored = _guided(draft, collector, poses, progress), False
    else:
        track = partial(filter_run, Scene(site, [robot]), others, progress)
        best, mirrored = _unguided(draft, collector, track, progress)
        if site.robots[robot].imus and len(others) < len(messages):
            best = with_imu(best, messages, progress)
        # Lasting errors would hide which start and which range model is right, so they come in last.
        best = best.refined([kind for kind in best.held if kind not in _LASTING], progress)
    # What was asked for but not worth estimating is still uncertain, so it counts in the covariance.
    problem = best.problem([kind for kind in best.held if kind in _LASTING or "ranges" not in goals])
    return Survey(best, problem, learned_by(problem, problem.uncertainty()), mirrored)


def _guided(draft: Draft, collector: Collector, poses: Trajectory, progress: Progress) -> Fit:
    if not collector.knots:
        raise InputError(_UNUSABLE)
    guide, (first, last) = Guide.of(poses, collector), map(time_of, (collector.knots[0], collector.knots[-1]))
    if not (run := guide.run(collector)):
        raise InputError(
            f"the poses run from {poses.times[0]:.1f} to {poses.times[-1]:.1f} s, and the measurements from "
            f"{first:.1f} to {last:.1f} s; give poses of the same drive, on the same clock, a second apart or less"
        )
    run = replace(run, values={**run.values, **landmark_values(draft, guided_start(draft, collector, guide))})
    held = _LASTING if "ranges" in draft.goals else _RANGE_MODEL
    fit = Fit.starting(draft, run, anchored=True, guide=guide)
    fit = fit.refined((*held, "lever", "time"), progress, rough=True).refined(held, progress)
    _check_frame(fit)
    return fit


def _check_frame(fit: Fit) -> None:
    """Refuse poses that the measurements contradict, since all that is placed along them would be wrong."""
    assert fit.guide
    problem, guide = fit.problem(fit.held), fit.guide
    pairs = zip(problem.terms, problem.residuals(), strict=True)
    fitting = np.concatenate(
        [((errors / t.factor.sigmas) ** 2 < losses.OUTLIER).all(axis=1) for t, errors in pairs]
    )
    gaps = np.linalg.norm(fit.run.positions(0) - guide.poses[:, :3], axis=1) - guide.doubts[:, 0]
    if fitting.mean() < TUNING.slam_fitting or np.median(gaps[guide.covered]) > TUNING.slam_gap:
        raise InputError(
            "the measurements do not fit the poses; check that those are of this drive, in metres and on the same "
            "clock, and delete from the site file any position that was measured in another frame"
        )


def _unguided(
    draft: Draft, collector: Collector, track: Callable[[], Run | None], progress: Progress
) -> tuple[Fit, bool]:
    """`track` gives the run by the surveyed things alone."""
    if draft.beacons or draft.markers or draft.visual:
        fits = [_fit_from(draft, collector, start) for start in starts(draft, collector, track)]
    elif tracked := track():
        fits = [Fit.starting(draft, tracked.with_stated_noise(), anchored=True)]
    else:
        raise InputError(
            "the robot is never found; `hybridloc check` compares the recording with the site file"
        )
    return _chosen([_above_the_floor(_refined(fit, draft.goals, progress), progress) for fit in fits])


def _chosen(fits: list[Fit]) -> tuple[Fit, bool]:
    """Of those that fit about equally, take the lowest that is possible. Tell whether it has a rival."""
    fits = [fit for fit in fits if fits_as_well(fit.cost, min(fit.cost for fit in fits))]
    possible = [fit for fit in fits if _possible(fit)] or fits
    lowest = min(fit.height for fit in possible)
    best = min((fit for fit in possible if fit.height < lowest + TUNING.nearby), key=lambda fit: fit.cost)
    rivals = fits if best.draft.site.bounds is None else possible
    return best, any(abs(fit.height - best.height) > TUNING.nearby for fit in rivals)


def _refined(start: Fit, goals: Collection[str], progress: Progress) -> Fit:
    """Refine with the simplest range model that the data asks for.

    A radio's real bias is not a straight line. An offset and a scale that are not needed bend the map to
    follow that curve, above all in height, where level beacons hold it least.
    """
    held = _SCALES if "ranges" in goals else _RANGE_MODEL
    offsets = start.refined((*held, "lever", "time"), progress, rough=True).refined(held, progress)
    ranges = sum(share for o, share in start.run.observations if not o.factors[0].angular)
    if "ranges" not in goals or not ranges:
        return offsets
    scales = offsets.refined(_LASTING, progress, rough=True)
    if offsets.cost - scales.cost > TUNING.worthwhile * ranges:
        return scales
    neither = offsets.refined(_RANGE_MODEL, progress)
    return offsets if neither.cost - offsets.cost > TUNING.worthwhile * ranges else neither


def _above_the_floor(fit: Fit, progress: Progress) -> Fit:
    """Lift markers that came out under z = 0, if the measurements do not mind. Near level beacons, they do not."""
    if not fit.anchored or min(fit.marker_heights(), default=0.0) > -0.1:
        return fit
    lifted = replace(fit, floored=True).refined(fit.held, progress, rough=True)
    return lifted if lifted.cost < (1 + TUNING.rival_cost_share / 2) * fit.cost else fit


def _fit_from(draft: Draft, collector: Collector, start: Start) -> Fit:
    run = Run.along(collector, {0: np.array([pose.minus(Pose()) for pose in start.sketch.poses])})
    if run is None:
        raise InputError(_UNUSABLE)
    run = replace(run, values={**run.values, **landmark_values(draft, start)})
    return Fit.starting(draft, run, anchored=start.anchored)


def _possible(fit: Fit) -> bool:
    """Tell whether the robot stays within the bounds; without any, whether all is above the floor, z = 0."""
    middle, bounds = fit.run.positions(0).mean(axis=0), fit.draft.site.bounds
    if bounds is not None:
        return not out_of_bounds(middle, bounds, 0.2)
    lowest = min(middle[2], np.percentile(fit.marker_heights() or [0.0], 20))
    return bool(lowest > -TUNING.under_floor)
