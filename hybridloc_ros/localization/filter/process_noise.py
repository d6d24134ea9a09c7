"""Adaptive process noise: learns how smoothly each robot moves, and how good its odometry or IMU is.

This is recursive maximum likelihood on the logarithms of the noise. The derivatives of each robot's mean and
covariance by each logarithm are carried along with the filter.
"""

from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.kalman import Update
from hybridloc_ros.core.tuning import LEARNING

_MOST_SIGMAS = 2.0  # by which a mean moves with a noise's logarithm: its own spread is under one


class ProcessNoise(NamedTuple):
    """The factors on one process's noise, for the n robots that it moves, with g groups and s unknowns each."""

    robots: tuple[int, ...]
    states: Array  # (s,) which of the process's states are unknowns
    members: Array  # (g, s) whether each is in each group
    logs: Array  # (n, g)
    evidence: Array  # (n, g) their Fisher information so far
    mean_slopes: Array  # (n, g, s, 1)
    covariance_slopes: Array  # (n, g, s, s)
    resting: dict[int, tuple[Array, Array]]  # the logs and evidence of robots that it no longer moves

    @classmethod
    def of(
        cls, robots: tuple[int, ...], states: Array, members: Array, before: "ProcessNoise | None"
    ) -> "ProcessNoise":
        """Start on these robots, with what was learned of them before, or else with factors of one."""
        (groups, size), known = members.shape, before.resting if before else {}
        if before:
            known = known | dict(
                zip(before.robots, zip(before.logs, before.evidence, strict=True), strict=True)
            )
        blank = np.zeros(groups), np.full(groups, LEARNING.process_evidence[0])
        logs, evidence = np.array([known.get(robot, blank) for robot in robots]).swapaxes(0, 1)
        slopes = np.zeros((len(robots), groups, size, 1)), np.zeros((len(robots), groups, size, size))
        return cls(robots, states, members, logs, evidence, *slopes, known)

    def without_slopes(self) -> "ProcessNoise":
        """Return only what was learned, for a long history."""
        return ProcessNoise(*self[:4], self.states, self.states, self.states, self.resting)

    def predicted(self, jacobians: Array, noises: Array) -> "ProcessNoise":
        """Follow a prediction, given its Jacobians (n, s, s) and the noise of each group (n, g, s, s)."""
        jacobians = jacobians[:, None]
        slopes = jacobians @ self.covariance_slopes @ jacobians.swapaxes(2, 3) + noises
        return ProcessNoise(*self[:5], jacobians @ self.mean_slopes, slopes, self.resting)

    def corrected(self, update: Update, unknowns: Array, variances: Array, limits: Array) -> "ProcessNoise":
        """Follow a correction, and take a step up the likelihood.

        Args:
            update: The correction.
            unknowns: (n, s) where the states are in it.
            variances: (n, s) theirs before it.
            limits: (2, g) on the logarithms.
        """
        sensed = update.jacobian.T[unknowns]
        weighed, back = sensed @ update.judgement.precision, sensed.swapaxes(1, 2)
        pull = (weighed @ update.innovations)[:, None, :, None]  # H' S^-1 v
        information = (weighed @ back)[:, None]  # H' S^-1 H
        kept = (np.eye(unknowns.shape[1]) - update.gain[unknowns] @ back)[:, None]  # I - K H

        means, spreads = _bounded(self.mean_slopes, self.covariance_slopes, variances)
        pulled, seen = spreads @ pull, information @ spreads
        gradient = (pull * (means + pulled / 2)).sum(axis=(2, 3)) - seen.trace(axis1=2, axis2=3) / 2
        fisher = (means * (information @ means)).sum(axis=(2, 3)) + (seen * seen.swapaxes(2, 3)).sum(
            axis=(2, 3)
        ) / 2
        evidence = np.minimum(self.evidence + fisher, LEARNING.process_evidence[1])
        stride, (lowest, highest) = LEARNING.process_stride, limits
        logs = self.logs + np.maximum(np.minimum(gradient / evidence, stride), -stride)
        return ProcessNoise(
            *self[:3],
            np.maximum(np.minimum(logs, highest), lowest),
            evidence,
            kept @ (means + pulled),
            kept @ spreads @ kept.swapaxes(2, 3),
            self.resting,
        )


def _bounded(means: Array, spreads: Array, variances: Array) -> tuple[Array, Array]:
    """Hold the slopes to what the exact ones obey: no noise accounts for more of a variance than all of it.

    The slopes that are carried leave out the biases' part in each correction, and so could grow without end.
    """
    variances = variances[:, None] + 1e-300
    excess = (spreads.diagonal(axis1=2, axis2=3) / variances).max(axis=2, initial=1.0)
    reach = (means[..., 0] ** 2 / (_MOST_SIGMAS**2 * variances)).max(axis=2, initial=1.0)
    return means / np.sqrt(reach)[:, :, None, None], spreads / excess[:, :, None, None]
