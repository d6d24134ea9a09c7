"""The health of an IMU. Gravity is always there, so most mistakes show in its own readings."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP, YAW
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import IDENTITY, exps
from hybridloc_ros.localization.imu_log import ImuStep
from hybridloc_ros.localization.integrity.health import Health, Outage
from hybridloc_ros.localization.reckoner import OdometryStep

_STEPS = 15  # that are judged together
_SILENT = "it is silent; check its driver and its topic"
_CONTRADICTED = "it keeps leading the pose away from the other sensors; check its mount, units and stamps"
_UNLIKE_WHEELS = "it does not turn as the wheels do; check its mount and rad/s, or else the wheels' sign"
_TURN_MEMORY, _SLOWEST_TURN = 1.2, 0.1  # rad, and rad/s
_FOLLOWED = 0.25  # the least share of the wheels' turn that is real, even where they skid
_FASTEST_TURN = 8.0  # rad/s, sustained
_HARDEST_PUSH = 5.0  # m/s^2, sustained
_CLIPPED = 0.2  # the share of samples that lie exactly at an extreme


def note_imu(health: Health, step: ImuStep | None, wheels: OdometryStep | None, time: float) -> None:
    """Keep a robot's latest steps, and compare their turns with those of wheels that are in use."""
    if step and wheels:
        (turned_by_wheels, followed), turn = health.turns, wheels.inputs[YAW]
        turn *= abs(turn) > _SLOWEST_TURN * STEP  # a straight drive says nothing new
        kept, along = math.exp(-abs(turn) / _TURN_MEMORY), float(np.sign(turn) * step.rate[YAW]) * STEP
        health.turns = kept * turned_by_wheels + abs(turn), kept * followed + along
    elif step:
        health.turns = 0.0, 0.0
    health.imu_steps = (*health.imu_steps[1 - _STEPS :], step) if step else ()
    if step or math.isnan(health.imu_heard):
        health.imu_heard = time


def check_imu(health: Health, source: str, time: float, *, level: bool) -> None:
    """Leave an IMU out while its readings cannot be right. A `level` robot is one that is known not to tilt."""
    if time - health.imu_heard > TUNING.naming_delay:
        flaw = _SILENT
    elif not health.imu_steps:
        return
    else:
        flaw = _flaw(health.imu_steps, level=level)
    turn, followed = health.turns
    if not flaw and turn > _TURN_MEMORY / 4 and not _FOLLOWED < followed / turn < 1 / _FOLLOWED**2:
        flaw = _UNLIKE_WHEELS
    if flaw:
        health.accuse(source, Outage(time))
    if outage := health.outages.get(source):
        # The wheels may be the ones that turn the wrong way, which their path shows meanwhile.
        delay = max(TUNING.path_windows) if flaw == _UNLIKE_WHEELS else TUNING.naming_delay / 2
        if flaw and (flaw == _SILENT or time - outage.since > delay):
            health.name(source, flaw)
        health.review(source, time, fits=not flaw)


def suspect_imu(health: Health, source: str, time: float) -> None:
    """Leave out an IMU that has led the filter astray, and name it if it has done so before."""
    health.accuse(source, Outage(time))
    if health.relapses[source][0] and not health.outages[source].cause:
        health.name(source, _CONTRADICTED)


def _flaw(steps: Sequence[ImuStep], *, level: bool) -> str:
    deltas = np.array([step.inputs[:9] for step in steps])
    turns, forces = deltas[:, 3:6], deltas[:, 6:] / STEP
    samples, force = np.vstack([step.samples for step in steps[-5:]]), forces.mean(axis=0)
    size = float(np.linalg.norm(force))
    if abs(size - 1) < 0.25 and abs(np.linalg.norm(samples[:, :3], axis=1) - 1).mean() < 0.2:
        return "its accelerations are in g; they must be in m/s^2"
    if np.linalg.norm(samples[:, :3], axis=1).mean() < _HARDEST_PUSH:
        return "its accelerations lack gravity; they must read 9.81 m/s^2 upward at rest"
    if size > 30:
        return "its accelerations are far too large; they must be in m/s^2"
    attitudes = np.array(list(accumulate(exps(turns[:-1]), np.matmul, initial=IDENTITY)))
    swirl = turned(attitudes, forces).var(axis=0).sum() - 2 * forces.var(axis=0).sum()
    if swirl > _HARDEST_PUSH**2 or np.square(samples[:, 3:]).sum(axis=1).mean() > _FASTEST_TURN**2:
        return "it turns far too fast for the gravity that it feels; its rates must be in rad/s, not degrees"
    if force[2] < size * math.cos(TUNING.steepest_level if level else TUNING.steepest):
        return "gravity is not along the robot's z axis; check the orientation of its mount"
    return "it is saturated; choose a wider range in its driver" if _saturated(samples) else ""


def _saturated(samples: Array) -> bool:
    """Tell whether a noisy axis often reads exactly its extreme. A coarse or noiseless one repeats other values too."""
    for axis in np.sort(abs(samples), axis=0).T:
        clipped = int((axis > axis[-1] * (1 - 1e-9)).sum())
        rest = axis[:-clipped]
        if (
            clipped > max(_CLIPPED * len(axis), 4)
            and len(rest) > 4
            and len(np.unique(rest)) > 0.7 * len(rest)
        ):
            return True
    return False
