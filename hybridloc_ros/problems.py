"""Counts of what was skipped, and why."""

from collections import Counter

MOST_REASONS = 200  # garbled ids would otherwise grow the table without end
_LONGEST = 400
_OTHER = "rare problems, of too many kinds to list"


class Problems:
    """Tallies reasons. A reason is a sentence for the user, with the mend where there is one."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def add(self, reason: str, count: int = 1) -> None:
        """Count more of them."""
        reason = reason[:_LONGEST]
        if reason not in self.counts and len(self.counts) >= MOST_REASONS:  # the new one may matter more
            rarest = min((old for old in self.counts if old != _OTHER), key=self.counts.__getitem__)
            self.counts[_OTHER] += self.counts.pop(rarest)
        self.counts[reason] += count
