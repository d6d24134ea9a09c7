"""One epoch's terms, laid out once for all hypotheses."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Factor, Link, Observation
from hybridloc_ros.core.sources import Source
from hybridloc_ros.core.terms import Term

Channel: TypeAlias = tuple[Link, type[Factor[Any]]]  # a sighting's position and its orientation fail apart


class Reading(NamedTuple):
    """Numbers that fit or fail together: an observation's of one kind, or an arrival that several differences share."""

    channel: Channel
    observation: Observation
    sources: Sequence[Source]  # the narrowest first, and the sensor last
    places: slice  # where its errors enter, as `Noise` counts them
    share: float
    length: float | None  # of the signal's path, if that can make a detour


class Readings:
    """`spans` says where each term's rows are among the m numbers. `paths` is as in `Noise`.

    `mean_twist` gives a robot's by its odometry, from the knot to some seconds later.
    """

    def __init__(self, terms: Sequence[Term], mean_twist: Callable[[int, float], Array | None]) -> None:
        self.mean_twist = mean_twist
        ends = list(accumulate((term.factor.sigmas.size for term in terms), initial=0))
        self.terms, self.spans, self.rows = terms, list(map(slice, ends, ends[1:])), ends[-1]
        self.items: list[Reading] = []
        arrivals, signs = dict[Link, int](), list[tuple[int, int, int]]()
        for term, row in zip(terms, ends, strict=False):
            kind, size = term.kind, len(term.factor.rows)
            for o, share in zip(term.observations, term.shares.tolist(), strict=True):
                sources, paths = kind.sources(o), kind.paths(o)
                if len(paths) < 2:
                    length = paths[0].length if paths else None
                    self.items.append(
                        Reading((o.link, kind), o, sources, slice(row, row + size), share, length)
                    )
                for link, source, sign, length in paths if len(paths) > 1 else ():
                    if link not in arrivals:
                        place = self.rows + arrivals.setdefault(link, len(arrivals))
                        ends_of, places = (source, sources[-1]), slice(place, place + 1)
                        self.items.append(Reading((link, kind), o, ends_of, places, share, length))
                    signs.append((row, arrivals[link], sign))
                row += size  # noqa: PLW2901
        self.places = self.rows + len(arrivals)
        self.paths = np.zeros((self.rows, len(arrivals))) if arrivals else None
        # The noise that the site states, for each place
        self.sigmas = [sigma for term in terms for sigma in term.factor.sigmas.ravel().tolist()] + [
            0.0
        ] * len(arrivals)
        for row, column, sign in signs:
            self.sigmas[self.rows + column] = self.sigmas[row]
            self.paths[row, column] = sign  # type: ignore[index]

    def direction(self, reading: Reading) -> Array:
        """Return how the numbers (m,) move with the length of a reading's path."""
        place = reading.places.start
        return (
            np.eye(1, self.rows, place)[0]
            if self.paths is None or place < self.rows
            else self.paths[:, place - self.rows]
        )
