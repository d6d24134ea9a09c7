"""Hands robots to their IMUs on trial: a hypothesis that does without the IMU runs alongside until one wins.

A wrong clock or a turned mount leaves an IMU's own readings plausible, and shows only in a lower likelihood.
"""

import math
from collections.abc import Sequence
from operator import attrgetter

from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.filter.heading import needs_sectors, start_inertial
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.imu_log import ImuStep
from hybridloc_ros.localization.integrity.health import Health, imu_name
from hybridloc_ros.localization.integrity.imu import suspect_imu
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL

_COST = attrgetter("cost")
_STRAINED = math.log(TUNING.imu_strain)


def try_imus(
    hypotheses: list[Hypothesis], reckonings: Sequence[Reckoning], healths: Sequence[Health], time: float
) -> list[Hypothesis]:
    """Start, and end, the trial of each robot that has an IMU and no odometry. The hypotheses may be changed."""
    for robot, (odometry, imu) in enumerate(reckonings):
        if imu and not odometry and robot in hypotheses[0].tracks:
            limit, name = hypotheses[0].cost + TUNING.imu_verdict, imu_name(imu.name)
            if any(robot not in h.controls for h in hypotheses if h.cost < limit):
                doubted = healths[robot].has_failed_lately(name, time)
                hypotheses = _handicapped(_started(hypotheses, robot, imu), robot, doubted=doubted)
                continue
            suspect_imu(healths[robot], name, time)
        for hypothesis in hypotheses:
            hypothesis.controls -= {robot}
    return hypotheses


def _started(hypotheses: list[Hypothesis], robot: int, imu: ImuStep) -> list[Hypothesis]:
    """Each heading needs a hypothesis, so in a team the robots take turns."""
    started: list[Hypothesis] = []
    alone, crowded = len(hypotheses[0].bodies) == 1, len(hypotheses) > TUNING.most_hypotheses
    busy = any(h.controls - {robot} for h in hypotheses) or len(hypotheses) > 2
    for rank, hypothesis in enumerate(hypotheses):
        running, loose = hypothesis.tracks[robot].process is INERTIAL, needs_sectors(hypothesis, robot)
        waits = (not alone and busy) or (rank and crowded and loose)
        if waits or robot in hypothesis.controls or (running and not loose):
            started.append(hypothesis)
            continue
        if not running:
            started.append(_control(hypothesis, robot))
        started += start_inertial(hypothesis, robot, imu.samples[:, :3].mean(axis=0))
    return started


def _handicapped(hypotheses: list[Hypothesis], robot: int, *, doubted: bool) -> list[Hypothesis]:
    """Let a control win only while the IMU seems very noisy, since real errors swing the costs too."""
    followers = [h for h in hypotheses if h.tracks[robot].process is INERTIAL]
    if not followers:
        return hypotheses
    best, controls = min(followers, key=_COST), [h for h in hypotheses if robot in h.controls]
    noise = best.process_noise.get(INERTIAL)
    strained = noise and robot in noise.robots and noise.logs[noise.robots.index(robot)].max() > _STRAINED
    if strained and not controls:
        hypotheses = [*hypotheses, _control(best, robot)]
    elif controls and not strained:
        lead = best.cost + TUNING.fault_cost * (-1 if doubted else 1) - min(map(_COST, controls))
        for control in controls:
            control.cost += max(lead, 0.0)
    return sorted(hypotheses, key=_COST)


def _control(hypothesis: Hypothesis, robot: int) -> Hypothesis:
    control = hypothesis.copy()
    control.controls |= {robot}
    if control.tracks[robot].process is INERTIAL:
        control.switch(robot, CONSTANT_VELOCITY)
        control.cost += TUNING.fault_cost
    return control
