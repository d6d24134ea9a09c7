"""A run as a least-squares problem."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.chain_solver import ChainSolver
from hybridloc_ros.core.factors import FIXED, Link, Observation
from hybridloc_ros.core.least_squares import Block, Progress, descend
from hybridloc_ros.core.processes import STEP, Body, Process
from hybridloc_ros.core.terms import BODY, Term
from hybridloc_ros.core.tuning import SILENCES
from hybridloc_ros.core.variables import Key, Variable
from hybridloc_ros.localization.epochs import knot_of, terms_of
from hybridloc_ros.localization.smoother.chain import Chain
from hybridloc_ros.localization.smoother.priors import FadingPrior, MotionPrior, Prior, StartPrior
from hybridloc_ros.localization.smoother.run import Run


class RunProblem:
    """All of a run's factors, process models and priors.

    Args:
        run: What was measured, and where to start from.
        adjust: May hold any variable, or free one, by changing its sigmas. A held one keeps its value.
        landmark: May name a pose variable, in whose frame an observation's fixed target is then taken to be.
    """

    def __init__(
        self,
        run: Run,
        adjust: Callable[[Variable], Variable] = lambda variable: variable,
        landmark: Callable[[Observation], Variable | None] = lambda _: None,
    ) -> None:
        self.run, self._adjust, self._landmark = run, adjust, landmark
        self.bodies = {robot: Body.of(robot, planar=run.scene.site.planar) for robot in run.processes}
        self.terms = terms_of(run.observations)
        self._knots = [
            np.array([knot_of(o.time) for o in term.observations]) - run.knots[0] for term in self.terms
        ]
        self._links = [_by_link(term) for term in self.terms]
        self.chain = self._lay_out()
        self.values = self.chain.pack(run.values)

        self._rates = {robot: run.rates(robot) for robot in run.processes}
        self._columns = [self._bind(*each) for each in zip(self.terms, self._knots, self._links, strict=True)]
        self.sigmas = [
            term.factor.sigmas * np.sqrt(run.noise.white_factors(term)).reshape(term.factor.sigmas.shape)
            for term in self.terms
        ]

    @cached_property
    def priors(self) -> list[Prior]:
        """What ties the run together besides its measurements. More may be appended."""
        run, chain = self.run, self.chain
        processes = dict.fromkeys(process for steps in run.processes.values() for process in steps[1:])
        motion = [MotionPrior(run, process, self.bodies, chain) for process in processes]
        return [*motion, FadingPrior(run, chain), StartPrior(chain, chain.pack(run.values))]

    def solve(self, knee: float = losses.KNEE, tolerance: float = 1e-3, progress: Progress = iter) -> float:
        """Descend from `values`, and return the cost."""
        self.values, cost = descend(self, self.values, knee, tolerance, progress)
        return cost

    def solved(self) -> Run:
        """Return the run with the present values."""
        return replace(self.run, values={**self.run.values, **self.chain.unpack(self.values)})

    def residuals(self) -> list[Array]:
        """Return predicted less measured (n, m), for each of `terms`."""
        return [
            term.linearize(self.values[own])[0] for term, own in zip(self.terms, self._columns, strict=True)
        ]

    def uncertainty(self) -> ChainSolver:
        """Factorise at the present values, for the covariances."""
        return ChainSolver(
            self.linearize(self.values, losses.KNEE), self.chain.bounds, len(self.chain.free), 1e-9
        )

    def linearize(self, values: Array, knee: float) -> list[Block]:
        """Return the residuals at some values."""
        blocks = [
            Block.robust(*term.linearize(values[own]), self.chain.unknowns[own], sigmas, term.shares, knee)
            for term, own, sigmas in zip(self.terms, self._columns, self.sigmas, strict=True)
        ]
        return blocks + [prior.linearize(values) for prior in self.priors]

    def step(self, values: Array, blocks: Sequence[Block], damping: float) -> Array:
        """Return the values after a damped Gauss-Newton step."""
        return self.chain.plus(
            values, ChainSolver(blocks, self.chain.bounds, len(self.chain.free), damping).solution()
        )

    def _lay_out(self) -> Chain:
        """Give each state the knots around its steps, and each fading error those from hearing to hearing."""
        count = len(self.run.knots)
        exists: dict[Variable, Array] = defaultdict(lambda: np.full(count, False))
        constants: dict[Key, Variable] = {}

        def declare(variable: Variable, knots: Array | slice) -> None:
            if variable.fades:
                exists[variable][knots] = True
            else:
                constants.setdefault(variable.key, variable)

        for robot, steps in self.run.processes.items():
            for process in dict.fromkeys(steps):
                used = _uses(steps, process)
                used[:-1] |= used[1:]
                for state in process.states(self.bodies[robot]):
                    exists[state] |= used
                for parameter in process.parameters(self.bodies[robot]):
                    declare(parameter, slice(None))
        for term, knots, links in zip(self.terms, self._knots, self._links, strict=True):
            for rows in links.values():
                first, bridged = term.observations[rows[0]], _bridged(knots[rows], count)
                for variable in term.kind.variables(first):
                    declare(variable, bridged)
                if first.target == FIXED and (landmark := self._landmark(first)):
                    declare(landmark, bridged)
        changing = [(self._adjust(variable), knots) for variable, knots in exists.items()]
        return Chain(changing, [self._adjust(variable) for variable in constants.values()])

    def _bind(self, term: Term, knots: Array, links: dict[Link, list[int]]) -> Array:
        """Set a term up for the variables that it depends on, and return their columns."""
        firsts = [term.observations[rows[0]] for rows in links.values()]
        term.two_bodies |= any(self._landmark(first) for first in firsts)
        rates, parts = np.zeros((2, len(knots), 6)), []
        for first, rows in zip(firsts, links.values(), strict=True):
            own = knots[rows]
            observer, rates[0, rows] = self._body(first.observer, own)
            columns = [self.chain.gather(term.kind.variables(first), own), observer]
            if first.target != FIXED:
                target, rates[1, rows] = self._body(first.target, own)
                columns.append(target)
            elif term.two_bodies:
                pose = self.chain.gather([landmark] if (landmark := self._landmark(first)) else [], own)
                columns.append(np.pad(pose, ((0, 0), (0, BODY - pose.shape[1]))))
            parts.append(np.hstack(columns))
        term.observer_rates, term.target_rates = rates
        return np.asarray(np.vstack(parts)[np.argsort(np.concatenate(list(links.values())))])

    def _body(self, robot: int, knots: Array) -> tuple[Array, Array]:
        """Return a robot's columns at some knots, with only what its process there has; and its rates."""
        body, steps = self.bodies[robot], [self.run.processes[robot][knot] for knot in knots]
        columns = self.chain.gather(body, knots)
        for process in set(steps):
            own = {*process.states(body), *process.parameters(body)}
            columns[_uses(steps, process)] *= [variable in own for variable in body for _ in variable.sigmas]
        return columns, self._rates[robot][knots]


def _by_link(term: Term) -> dict[Link, list[int]]:
    links = defaultdict(list)
    for row, observation in enumerate(term.observations):
        links[observation.link].append(row)
    return links


def _uses(steps: Sequence[Process], process: Process) -> Array:
    return np.array([step is process for step in steps])


def _bridged(knots: Array, count: int) -> Array:
    """Mark some sorted knots, and those between any two that are not so far apart that the filter would forget."""
    ends = np.where(
        np.diff(knots, append=knots[-1]) * STEP < SILENCES.link_retention, np.roll(knots, -1), knots
    )
    ends[-1] = knots[-1]
    return np.asarray(
        np.cumsum(np.bincount(knots, minlength=count + 1) - np.bincount(ends + 1, minlength=count + 1))[:-1]
        > 0
    )
