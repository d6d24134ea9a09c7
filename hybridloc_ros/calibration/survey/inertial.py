"""The last stage of a survey, for a robot with an IMU."""

from collections.abc import Sequence
from dataclasses import replace

from hybridloc_ros.calibration.survey.fit import Fit
from hybridloc_ros.core.least_squares import Progress
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.filtered import filter_run
from hybridloc_ros.measurements import ImuSample, Message


def with_imu(fit: Fit, messages: Sequence[Message], progress: Progress) -> Fit:
    """Refine once more with the IMU, which knows gravity's direction and the size of each move.

    Its steps need attitudes that are roughly right, so the tracker follows it through the site as found so far.
    Where the tracker leaves it out, so does the survey.
    """
    problems, end = fit.run.scene.problems, time_of(fit.run.knots[-1])
    messages = [m for m in messages if not (isinstance(m, ImuSample) and m.time > end)]
    tracked = filter_run(Scene(fit.site(), [fit.draft.robot]), messages, progress, monitored=True)
    if not tracked or tracked.knots != fit.run.knots or not fit.anchored:
        return fit
    faults = {fault for verdict in tracked.verdicts[0] for fault in verdict.faults}
    for fault in sorted(faults, key=str):
        if fault.source.startswith("IMU"):
            problems.add(f"{fault.source} is left out: {fault.cause}")
    if not any(step.imu for step in tracked.reckonings[0]):
        return fit
    found = {key: value for key, value in fit.run.values.items() if value.ndim == 1 and key[1] != 0}
    run = replace(
        fit.run,
        reckonings=tracked.reckonings,
        processes=tracked.processes,
        noise_factors=tracked.noise_factors,
        values={**tracked.values, **found},
    )
    return replace(fit, run=run).refined(fit.held, progress, rough=True)
