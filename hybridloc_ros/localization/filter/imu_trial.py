"""Hands robots to their IMUs on trial: a hypothesis that does without the IMU runs alongside until one wins.

A wrong clock or a turned mount leaves an IMU's own readings plausible, and shows only in a lower likelihood.
"""

from collections.abc import Sequence

from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.filter.heading import needs_sectors, start_inertial
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.imu_log import ImuStep
from hybridloc_ros.localization.integrity.health import Health, imu_name
from hybridloc_ros.localization.integrity.imu import suspect_imu
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.models.inertial import INERTIAL


def try_imus(
    hypotheses: list[Hypothesis], reckonings: Sequence[Reckoning], healths: Sequence[Health], time: float
) -> list[Hypothesis]:
    """Start, and end, the trial of each robot that has an IMU and no odometry. The hypotheses may be changed."""
    for robot, (odometry, imu) in enumerate(reckonings):
        if imu and not odometry and robot in hypotheses[0].tracks:
            if _has_failed(hypotheses, robot):
                suspect_imu(healths[robot], imu_name(imu.name), time)
            else:
                doubted = healths[robot].has_failed_lately(imu_name(imu.name), time)
                hypotheses = _started(hypotheses, robot, imu, doubted=doubted)
                continue
        for hypothesis in hypotheses:
            if robot in hypothesis.controls:
                hypothesis.controls -= {robot}
    return hypotheses


def _has_failed(hypotheses: Sequence[Hypothesis], robot: int) -> bool:
    limit = hypotheses[0].cost + TUNING.imu_verdict
    return all(robot in h.controls for h in hypotheses if h.cost < limit)


def _started(hypotheses: list[Hypothesis], robot: int, imu: ImuStep, *, doubted: bool) -> list[Hypothesis]:
    """Each heading needs a hypothesis, so in a team the robots take turns."""
    started: list[Hypothesis] = []
    alone, crowded = len(hypotheses[0].bodies) == 1, len(hypotheses) > TUNING.most_hypotheses
    busy = any(h.controls - {robot} for h in hypotheses) or len(hypotheses) > 2
    for rank, hypothesis in enumerate(hypotheses):
        running = hypothesis.tracks[robot].process is INERTIAL
        waits = (not alone and busy) or (rank and crowded and needs_sectors(hypothesis, robot))
        if waits or robot in hypothesis.controls or (running and not needs_sectors(hypothesis, robot)):
            started.append(hypothesis)
            continue
        if not running:
            control = hypothesis.copy()
            control.controls |= {robot}
            (hypothesis if doubted else control).cost += TUNING.fault_cost
            started.append(control)
        started += start_inertial(hypothesis, robot, imu.samples[:, :3].mean(axis=0))
    return sorted(started, key=lambda hypothesis: hypothesis.cost)
