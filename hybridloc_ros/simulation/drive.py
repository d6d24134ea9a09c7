"""A ground robot's way around the simulated room."""

from collections.abc import Sequence

import numpy as np

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z

_PHASES = np.linspace(0, 2 * np.pi, 4001)
_TRACK = np.column_stack([3 + 2.2 * np.sin(_PHASES), 2 + 1.2 * np.sin(2 * _PHASES)])
_DISTANCES = np.append(0, np.linalg.norm(np.diff(_TRACK, axis=0), axis=1).cumsum())
LAP = float(_DISTANCES[-1])
_RAMP = 1.0  # seconds to reach full speed, or to stop


class Drive:
    """Laps of a figure of eight, from rest, `start` metres along it.

    `stops` lists how far the robot has driven at each stop, and for how many seconds it stands there.
    """

    def __init__(
        self, speed: float = 0.5, stops: Sequence[tuple[float, float]] = (), start: float = 0.0
    ) -> None:
        self._speed, self._start = speed, start
        self.rests: list[tuple[float, float]] = []  # the times at which each stop begins and ends
        waited = 0.0
        for distance, seconds in stops:
            arrival = distance / speed + waited + _RAMP
            self.rests.append((arrival, arrival + seconds))
            waited += seconds + _RAMP

    def pose(self, time: float) -> Pose:
        """Return the base in the map."""
        driven = _ramp(time) - sum(
            _ramp(time - begin + _RAMP) - _ramp(time - end) for begin, end in self.rests
        )
        phase = np.interp((self._start + self._speed * driven) % LAP, _DISTANCES, _PHASES)
        position = np.array([3 + 2.2 * np.sin(phase), 2 + 1.2 * np.sin(2 * phase), 0])
        return Pose(position, about_z(np.arctan2(2.4 * np.cos(2 * phase), 2.2 * np.cos(phase))))


def _ramp(time: float) -> float:
    """Integrate a speed that rises evenly from 0 to 1, starting at time 0."""
    return max(time, 0.0) ** 2 / (2 * _RAMP) if time < _RAMP else time - _RAMP / 2


def tour() -> Drive:
    """Drive a lap, which is enough to calibrate, and then stop three times: the second time under the shelf."""
    return Drive(stops=[(LAP + 1.2, 4.0), (1.25 * LAP, 4.0), (1.25 * LAP + 2.2, 4.0)])
