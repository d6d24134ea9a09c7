"""How well a site explains a recording, and how much better it would with one beacon or marker moved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.localization.biases import NONE
from hybridloc_ros.localization.residuals import Residuals
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.tracking.epochs import Batch
from hybridloc_ros.localization.tracking.motion import free_states
from hybridloc_ros.localization.tracking.run import Run, filter_run
from hybridloc_ros.localization.tracking.smoother import Smoother
from hybridloc_ros.measurements import Message
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Site

_SHIFT_SIGMA = 0.3  # metres: keeps a landmark from drifting in a direction that nothing measures
_WIDE_KNEE = 10 * losses.KNEE  # for a first descent, in which the rows of a moved landmark are no outliers


class Landmark(NamedTuple):
    """A fixed beacon or marker."""

    kind: Literal["beacon", "marker"]
    name: str

    @classmethod
    def of(cls, observation: Observation) -> "Landmark":
        """Name what an observation is of."""
        if isinstance(observation, RangeObservation):
            return cls("beacon", observation.beacon)
        return cls("marker", observation.sighting.marker)

    def __str__(self) -> str:
        return f"{self.kind} '{self.name}'"


class Fit:
    """The smoothed trajectories of a recording, and the robust cost of the measurements along them."""

    def __init__(self, site: Site, scene: Scene, run: Run) -> None:
        self.site = site  # with every move so far, unlike the scene's own
        self.scene, self.run = scene, run
        self._rows: dict[Landmark, list[int]] = {}
        for row, observation in enumerate(run.batch.observations):
            if observation.target == FIXED:
                self._rows.setdefault(Landmark.of(observation), []).append(row)
        self.landmarks = sorted(self._rows)
        self._losses = self._loss(run.batch)
        self.cost = float(self._losses.sum())
        self.mean_cost = self.cost / float(run.batch.shares.sum())

    @classmethod
    def of(cls, site: Site, messages: Sequence[Message], problems: Problems | None = None) -> "Fit | None":
        """Smooth messages that have no jump in time; None if no robot is found."""
        scene = Scene(site, problems=problems)
        # A learned offset would hide a beacon that was moved toward the robots or away from them.
        scene.biases.sigmas[[scene.biases.slots.get(("offset", name), NONE) for name in site.beacons]] = 0
        run = filter_run(scene, messages)
        if run is None:
            return None
        # Costs compare only under one noise: the site's, not what the filter made of these measurements.
        run = replace(run, noise_factors=np.ones_like(run.noise_factors))
        return cls(site, scene, _settled(Smoother(scene, run)).run)

    def place(self, landmark: Landmark) -> Array:
        """Return where the site puts a landmark, in the map."""
        return np.array(self.run.batch.rows["point"][self._rows[landmark][0]])

    def evidence(self, landmark: Landmark) -> float:
        """Return how many independent numbers were measured of a landmark."""
        return float(self.run.batch.shares[self._rows[landmark]].sum())

    def misfit(self, landmark: Landmark, place: Array | None = None) -> float:
        """Return a landmark's part of the cost; given a `place`, as if it were there and no robot moved."""
        if place is None:
            return float(self._losses[self._rows[landmark]].sum())
        return float(self._loss(self._batch(landmark, place)).sum())

    def freed(self, landmark: Landmark) -> "Fit":
        """Return the fit with a landmark at the place that suits it best, the trajectories following."""
        listed = self.place(landmark)

        def errors(place: Array) -> Array:
            return np.append(self._errors(self._batch(landmark, place)), (place - listed) / _SHIFT_SIGMA)

        start = least_squares(errors, listed, loss="soft_l1", max_nfev=30).x
        chosen = np.isin(np.arange(len(self.run.batch.rows)), self._rows[landmark])
        smoother = _settled(Smoother(self.scene, self.run, _LoosePlace(chosen, start, start)))
        loose = smoother.extras
        assert isinstance(loose, _LoosePlace)
        run = replace(smoother.run, batch=loose.applied(smoother.run))
        return Fit(self._site_with(landmark, loose.place), self.scene, run)

    def _site_with(self, landmark: Landmark, place: Array) -> Site:
        site, name = self.site, landmark.name
        if landmark.kind == "beacon":
            return replace(site, beacons=site.beacons | {name: replace(site.beacons[name], position=place)})
        return replace(site, markers=site.markers | {name: replace(self.scene.markers[name], position=place)})

    def _batch(self, landmark: Landmark, place: Array) -> Batch:
        whole, own = self.run.batch, self._rows[landmark]
        rows, observations = (
            _aimed(whole.rows[own], np.array(True), place),
            [whole.observations[row] for row in own],
        )
        return Batch(
            rows,
            observations,
            whole.shares[own],
            whole.bodies[:, own],
            whole.lags[:, own],
            whole.offsets[:, own],
        )

    def _errors(self, batch: Batch) -> Array:
        free = free_states(planar=self.scene.site.planar)
        return np.asarray(
            batch.residuals(self.run.states, self.run.biases, free)[0].errors / batch.rows["sigma"]
        )

    def _loss(self, batch: Batch) -> Array:
        return np.asarray(batch.shares * losses.loss(self._errors(batch) ** 2))


@dataclass(frozen=True, eq=False)
class _LoosePlace:
    """Three more unknowns for the smoother: the place at which the chosen rows end."""

    chosen: Array  # for each row
    start: Array
    place: Array

    @property
    def prior(self) -> tuple[Array, Array]:
        return self.place - self.start, np.full(3, _SHIFT_SIGMA)

    def applied(self, run: Run) -> Batch:
        return replace(run.batch, rows=_aimed(run.batch.rows, self.chosen, self.place))

    def jacobian(self, run: Run, residuals: Residuals) -> Any:  # noqa: ARG002
        return sparse.csr_matrix(residuals.by_target[:, :3] * self.chosen[:, None])

    def plus(self, step: Array) -> "_LoosePlace":
        return replace(self, place=self.place + step)


def _settled(smoother: Smoother) -> Smoother:
    smoother.descend(knee=_WIDE_KNEE, tolerance=1e-2)
    smoother.descend()
    return smoother


def _aimed(rows: Array, chosen: Array, place: Array) -> Array:
    """Copy rows, with the chosen ones ending at `place`. Those of a marker's orientation end at no place."""
    rows = rows.copy()
    rows["point"][chosen & (rows["finite"] > 0)] = place
    return rows
