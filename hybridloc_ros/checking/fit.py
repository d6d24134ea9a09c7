"""How well a site explains a recording, and how much better it would with one beacon or marker moved."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from hybridloc_ros.arrays import Array
from hybridloc_ros.checking.landmarks import aimed, landmarks_of, moved
from hybridloc_ros.checking.thresholds import THRESHOLDS
from hybridloc_ros.core import losses
from hybridloc_ros.core.factors import Link, Observation
from hybridloc_ros.core.processes import STEP, YAW
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.screens.units import IN_METRES
from hybridloc_ros.localization.smoother.filtered import filter_run
from hybridloc_ros.localization.smoother.problem import RunProblem
from hybridloc_ros.localization.smoother.run import Run
from hybridloc_ros.localization.smoother.smoothing import learned_by
from hybridloc_ros.measurements import Measurement, Message
from hybridloc_ros.models.range import RANGE_SCALE
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Landmark, Site

_WIDE_KNEE = 10 * losses.KNEE  # for a first descent, in which a moved landmark's readings are no outliers
_TURNS = 30.0  # seconds that are enough to show the sense of turning
_PLACE = Variable("place", "", (THRESHOLDS.landmark_shift,) * 3 + (0.0,) * 3, is_pose=True)


class Fit:
    """The smoothed trajectories of a recording, and the robust cost of the measurements along them."""

    def __init__(self, site: Site, messages: Sequence[Message], problem: RunProblem) -> None:
        self.messages = messages
        self.site = site  # with every move so far, unlike the scene's own
        self.run, self._problem = problem.solved(), problem
        self._rows: dict[Landmark, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))  # by term
        for index, term in enumerate(problem.terms):
            for row, observation in enumerate(term.observations):
                for landmark in landmarks_of(observation):
                    self._rows[landmark][index].append(row)
        self.landmarks = sorted(self._rows)
        self._numbers = [term.shares * len(term.factor.rows) for term in problem.terms]
        self._losses = [
            term.shares * losses.loss((errors / term.factor.sigmas) ** 2).sum(axis=1)
            for term, errors in zip(problem.terms, problem.residuals(), strict=True)
        ]
        self.cost = sum(float(own.sum()) for own in self._losses)
        self.mean_cost = self.cost / sum(float(own.sum()) for own in self._numbers)

    @classmethod
    def of(cls, site: Site, messages: Sequence[Message], problems: Problems | None = None) -> "Fit | None":
        """Smooth messages that have no jump in time; None if no robot is found."""
        run = filter_run(Scene(site, problems=problems), messages, trusting=True)
        if run is None:
            return None
        # Costs compare only under one noise: the site's, not what the filter made of these measurements.
        values = {key: value for key, value in run.values.items() if not _hides_a_move(*key, site)}
        run = replace(run.with_stated_noise(), observations=_spaced(run), values=values)
        return cls(site, messages, _settled(_problem(run)))

    @cached_property
    def whole_cost(self) -> float:
        """The cost with the motion's. Odometry has its usual noise, not what the filter needed to get around it."""
        return _problem(replace(self.run, noise_factors={})).solve(tolerance=1e-2)

    @cached_property
    def cost_with_offsets(self) -> float:
        """The cost if each beacon may read long or short by as much as healthy radios do."""
        problem = RunProblem(self.run, lambda v: v.held() if v.key == RANGE_SCALE.key or v.fades else v)
        problem.solve(tolerance=1e-2)
        values, site = problem.solved().values, self.run.scene.site
        offsets = [v[0] for key, v in values.items() if v.ndim == 1 and _hides_a_move(*key, site)]
        limit = THRESHOLDS.usual_offset * max(self.run.scene.sensor_sigmas.values(), default=0.0)
        if not offsets or abs(offsets - np.median(offsets)).max() > limit:
            return self.cost
        return Fit(self.site, self.messages, problem).cost

    @property
    def radio_cost(self) -> float:
        """The cost of the ranges and range differences, as far as they fit."""
        radios = (i for i, term in enumerate(self._problem.terms) if not term.factor.angular)
        return sum(min(float(self._losses[i].sum()), float(self._numbers[i].sum())) for i in radios)

    @property
    def beacons(self) -> dict[str, Array]:
        """The places of those that were heard."""
        return {mark.name: self.place(mark) for mark in self.landmarks if mark.kind == "beacon"}

    def excerpt(self, start: float, duration: float) -> list[Message]:
        """Return the messages of some seconds, with those that have no time."""
        end = start + duration
        return [m for m in self.messages if not isinstance(m, Measurement) or start <= m.time < end]

    def excerpt_with_turns(self) -> list[Message]:
        """Return the seconds in which odometry shows most curves; none if nothing can tell left from right."""
        rates = np.array([self.run.rates(robot) for robot in self.run.processes])
        curving = np.minimum(np.linalg.norm(rates[:, :, :3], axis=2), abs(rates[:, :, YAW])).sum(axis=0)
        sighted = [o.time for o, _ in self.run.observations if o.factors[0].angular]
        if not curving.any():
            return self.excerpt(sighted[0], _TURNS) if sighted else []
        totals = np.convolve(curving, np.ones(min(round(_TURNS / STEP), len(curving))), "valid")
        return self.excerpt(time_of(self.run.knots[int(totals.argmax())]), _TURNS)

    def warnings(self) -> list[str]:
        """Name the radios whose unit seems wrong; or else the biases that are too large to be a sensor's own."""
        faults = Counter(f for verdicts in self.run.verdicts.values() for v in verdicts for f in v.faults)
        lasting = [
            f for f, knots in faults.items() if IN_METRES in f.cause and knots > len(self.run.knots) / 4
        ]
        if lasting:
            return [f"{f.source}: {f.cause}. Check that the site's places are in metres too" for f in lasting]
        return learned_by(self._problem, self._problem.uncertainty()).warnings()

    def place(self, landmark: Landmark) -> Array:
        """Return where the site puts a landmark, in the map."""
        index, rows = next(iter(self._rows[landmark].items()))
        return landmarks_of(self._problem.terms[index].observations[rows[0]])[landmark]

    def evidence(self, landmark: Landmark) -> float:
        """Return how many independent numbers were measured of a landmark."""
        return sum(float(self._numbers[index][rows].sum()) for index, rows in self._rows[landmark].items())

    def misfit(self, landmark: Landmark) -> float:
        """Return a landmark's part of the cost."""
        return sum(float(self._losses[index][rows].sum()) for index, rows in self._rows[landmark].items())

    def misfits(self, landmark: Landmark, places: Sequence[Array]) -> list[float]:
        """Return its part as if it were at each of these places, and no robot moved."""
        loose = _Loose(self.run, landmark)
        return [float(loose.shares @ losses.loss(loose.errors(place) ** 2)) for place in places]

    def freed(self, landmark: Landmark) -> "Fit":
        """Return the fit with a landmark at the place that suits it best, the trajectories following."""
        listed, loose = self.place(landmark), _Loose(self.run, landmark)

        def errors(place: Array) -> Array:
            return np.append(loose.errors(place), (place - listed) / THRESHOLDS.landmark_shift)

        start = least_squares(errors, listed, loss="soft_l1", max_nfev=30).x
        run = _aimed(self.run, landmark, np.zeros(3))
        run = replace(run, values={**run.values, _PLACE.key: np.append(start, np.zeros(3))})
        run = _settled(_problem(run, landmark)).solved()
        place = run.values[_PLACE.key][:3]
        site = moved(self.site, self.run.scene, landmark, place)
        return Fit(site, self.messages, _problem(_aimed(run, landmark, place)))


class _Loose:
    """The observations of one landmark, with all else held."""

    def __init__(self, run: Run, landmark: Landmark) -> None:
        own = [pair for pair in run.observations if landmark in landmarks_of(pair[0])]
        self._problem = _problem(_aimed(replace(run, observations=own), landmark, np.zeros(3)), landmark)
        self.shares = np.concatenate([np.repeat(t.shares, len(t.factor.rows)) for t in self._problem.terms])

    def errors(self, place: Array) -> Array:
        """Return their whitened residuals, with the landmark at a place."""
        problem = self._problem
        problem.values[problem.chain.columns[_PLACE.key][:3]] = place
        pairs = zip(problem.residuals(), problem.sigmas, strict=True)
        return np.concatenate([(errors / sigmas).ravel() for errors, sigmas in pairs])


def _hides_a_move(kind: str, name: object, site: Site) -> bool:
    """Tell whether a bias would take up a beacon's move toward the robots, or away from them."""
    return kind in ("link error", "arrival offset", "pair offset") or (
        kind == "offset" and name in site.beacons
    )


def _problem(run: Run, freed: Landmark | None = None) -> RunProblem:
    def adjusted(variable: Variable) -> Variable:
        # Hold the filter's range scale. A joint fit would raise the scale, since a smaller path costs less.
        held = variable.key == RANGE_SCALE.key or _hides_a_move(*variable.key, run.scene.site)
        return variable.held() if held else variable

    return RunProblem(
        run, adjusted, lambda observation: _PLACE if freed and freed in landmarks_of(observation) else None
    )


def _settled(problem: RunProblem) -> RunProblem:
    problem.solve(_WIDE_KNEE, 1e-2)
    problem.solve()
    return problem


def _spaced(run: Run) -> list[tuple[Observation, float]]:
    """Count a link's readings as one where they are closer than the thresholds' `spacing`."""
    last, spaced = dict[Link, float](), []
    for observation, _ in run.observations:
        gap = observation.time - last.get(observation.link, -np.inf)
        last[observation.link] = observation.time
        spaced.append((observation, min(gap / THRESHOLDS.spacing, 1.0)))
    return spaced


def _aimed(run: Run, landmark: Landmark, place: Array) -> Run:
    return replace(run, observations=[(aimed(o, landmark, place), share) for o, share in run.observations])
