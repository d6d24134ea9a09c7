"""Tells a sensor that has hung, and repeats its last reading, from one that is coarse or has no noise."""

import math
from typing import NamedTuple

_MEMORY = 0.1  # the weight of each reading in a stream's habits
_NOISY = 0.2  # the share of readings that show noise, from which a stream has some
_RAREST, _UNLIKELY = 0.05, 1e-6  # probabilities: the least of one repeat by chance, and that of a stuck run


class Stream(NamedTuple):
    """The habits of one series of numbers."""

    time: float
    number: float = math.nan
    changed: float = -math.inf  # when the number was first read
    repeats: int = 0  # since then
    change: float = 0.0  # to it, from the number before
    bend: float = 0.0  # and the change of that change
    noisy: float = 0.0  # the recent share of bends that reversed the one before, as noise does
    habit: float = 0.0  # the recent share of readings that were repeats
    coarseness: float = 1.0  # the least change so far, in sigmas

    def after(self, time: float, number: float, sigma: float) -> "Stream":
        """Return it with one more reading."""
        if number == self.number:
            return Stream(time, number, self.changed, self.repeats + 1, *self[4:])
        change = 0.0 if math.isnan(self.number) else number - self.number
        bend, coarseness = change - self.change, min(self.coarseness, abs(change) / sigma or 1.0)
        reversal = bend * self.bend < 0 and abs(bend) > 0.1 * sigma
        habit = (1 - (1 - self.habit) * (1 - _MEMORY) ** self.repeats) * (1 - _MEMORY)
        noisy = self.noisy + _MEMORY * (reversal - self.noisy)
        return Stream(time, number, time, 0, change, bend, noisy, habit, coarseness)

    @property
    def chance(self) -> float:
        """The probability that a healthy reading repeats the one before."""
        return min(max(self.habit, 3 * self.coarseness, _RAREST), 1.0) if self.noisy > _NOISY else 1.0

    @property
    def stale(self) -> bool:
        """Whether the last reading is likelier a copy than a measurement."""
        return self.repeats > 0 and self.chance**self.repeats < 2 * _RAREST

    @property
    def stuck(self) -> bool:
        """Whether no chance explains the repeats."""
        return self.chance**self.repeats < _UNLIKELY
