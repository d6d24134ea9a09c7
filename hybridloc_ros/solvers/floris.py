"""FLORIS: one position from ranges and bearings, with no initial guess."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.solvers.checks import problem_count
from hybridloc_ros.solvers.relaxed_source import RelaxedSource, relax_source
from hybridloc_ros.solvers.uncertainty import FixStatus


@dataclass(frozen=True)
class Fix:
    """A position, and how far to trust it. The properties are computed when first read."""

    position: Array  # (n,)
    tight: bool  # the relaxation had rank 1
    _source: RelaxedSource = field(repr=False)
    _trusting: bool = field(default=False, repr=False)

    @cached_property
    def covariance(self) -> Array:
        """(n, n); huge where nothing is observed, and wide enough to hold `alternative` or a conflict."""
        return np.asarray(self._source.covariances(self.position, trusting=self._trusting)[0])

    @cached_property
    def certified(self) -> bool:
        """Whether this is proven to be a global minimum of the cost; `status` says if it is the only one."""
        return bool(self._source.certified(self.position)[0])

    @cached_property
    def status(self) -> FixStatus:
        """Whether the measurements pin the position down ("ok"), and if not, why."""
        return cast(FixStatus, str(self._source.statuses(trusting=self._trusting)[0]))

    @cached_property
    def alternative(self) -> Array | None:
        """The other position, when the status is "mirror"."""
        return self._source.rivals()[0] if self.status == "mirror" else None


def trusting(fix: Fix) -> Fix:
    """Take a fix's sigmas at their word, for a caller that judges the misfit itself: there is no "conflict"."""
    return replace(fix, _trusting=True)


@dataclass(frozen=True)
class Fixes:
    """The attributes of `Fix` for P problems, as arrays. The properties are computed when first read."""

    positions: Array  # (P, n)
    tight: Array  # (P,)
    _source: RelaxedSource = field(repr=False)

    @cached_property
    def covariances(self) -> Array:
        """(P, n, n)."""
        return self._source.covariances(self.positions)

    @cached_property
    def certified(self) -> Array:
        """(P,) booleans."""
        return self._source.certified(self.positions)

    @cached_property
    def statuses(self) -> Array:
        """(P,) strings."""
        return self._source.statuses()

    @cached_property
    def alternatives(self) -> Array:
        """(P, n); NaN unless the status is "mirror"."""
        return np.where((self.statuses == "mirror")[:, None], self._source.rivals(), np.nan)


def floris(
    beacons: ArrayLike | None,
    ranges: ArrayLike | None,
    markers: ArrayLike | None = None,
    bearings: ArrayLike | None = None,
    *,
    range_sigmas: ArrayLike | None = None,
    bearing_sigmas: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    refine: bool = True,
    solver: Literal["newton", "sdp"] = "newton",
    reduced: bool = False,
) -> Fix:
    """Find a position in n dimensions from r ranges and t bearings.

    Args:
        beacons: (r, n) places that the ranges are measured to.
        ranges: (r,) distances.
        markers: (t, n) places that the bearings are measured from.
        bearings: (t, n) directions from each marker to the position.
        range_sigmas: Standard deviations, one or (r,). Measurements that fit much worse give the status
            "conflict". Without sigmas all terms weigh the same, and the residuals scale the covariance.
        bearing_sigmas: The same for the bearings, in radians.
        bounds: (2, n) least and greatest corner of the room. They choose between mirror images.
        refine: Descend from the relaxation's answer on the true, nonconvex cost.
        solver: "newton" for the relaxation's exact small form, "sdp" for the paper's program through cvxpy.
        reduced: Take bearings as whole lines, which may pass behind their markers.

    Raises:
        ValueError: If an argument is malformed. Poor geometry is no error: see `Fix.status`.
    """
    if solver not in ("newton", "sdp"):
        raise InputError(f"solver must be 'newton' or 'sdp', not {solver!r}")
    source = relax_source(
        (), beacons, ranges, markers, bearings, range_sigmas, bearing_sigmas, bounds, reduced
    )
    tight = not source.lift
    if solver == "sdp":
        from hybridloc_ros.solvers.floris_sdp import solve_sdp

        relaxed, tight = solve_sdp(source.cost)
        source = replace(source, relaxed=relaxed, proven=np.array(False))
    return Fix(source.positions(refine), tight, source)


def floris_batch(
    beacons: ArrayLike | None,
    ranges: ArrayLike | None,
    markers: ArrayLike | None = None,
    bearings: ArrayLike | None = None,
    *,
    range_sigmas: ArrayLike | None = None,
    bearing_sigmas: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    refine: bool = True,
) -> Fixes:
    """Run `floris` on P problems that each have r ranges and t bearings, many times faster than a loop.

    `ranges` is (P, r) and `bearings` is (P, t, n). Beacons, markers and sigmas have the shapes that `floris`
    takes if all problems share them, and else a leading axis of P.
    """
    count = max(problem_count("ranges", ranges), problem_count("bearings", bearings))
    if not count:
        raise InputError("ranges and bearings hold no problems: give at least one row")
    source = relax_source(
        (count,), beacons, ranges, markers, bearings, range_sigmas, bearing_sigmas, bounds, reduced=False
    )
    return Fixes(source.positions(refine), source.lift == 0, source)
