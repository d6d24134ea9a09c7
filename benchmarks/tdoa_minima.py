"""How often a TDoA snapshot ends in a worse minimum than the best found, and how long it takes."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares

from benchmarks.measuring import least_times, print_table
from hybridloc_ros.arrays import Array
from hybridloc_ros.simulation.tdoa_problems import LAYOUTS, PAIRINGS, SIGMA, TdoaProblem, tdoa_problem
from hybridloc_ros.solvers.tdoa import tdoa_fix

PROBLEMS = 600  # for each layout and pairing
RANDOM_STARTS = 4
WORSE, ELSEWHERE = 0.1, 0.1  # in chi-square, and in metres


def run(tiny: bool = False) -> None:
    """Print a row for each layout of beacons, over all pairings."""
    header = [
        "beacons",
        "problems",
        "worse minima",
        "scipy's, from the centre",
        "`ok`",
        "of those, inside 95%",
    ]
    print_table([*header, "ms a fix", "scipy, ms"], _rows(5 if tiny else PROBLEMS))


def _rows(count: int) -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for layout in LAYOUTS:
        problems = [tdoa_problem(rng, layout, pairing) for pairing in PAIRINGS for _ in range(count)]
        ours, theirs, ok, inside = np.sum([_judge(problem, rng) for problem in problems], axis=0)
        some = problems[:: max(count // 30, 1)]
        sides = {
            "ours": lambda some=some: [tdoa_fix(*p.measurements, SIGMA, height=p.height) for p in some],
            "scipy": lambda some=some: [_scipy(p, p.beacons.mean(axis=0)[: len(p.truth)]) for p in some],
        }
        times = [1e3 * time / len(some) for time in least_times(sides, 2).values()]
        yield [
            layout,
            len(problems),
            ours,
            theirs,
            f"{ok / len(problems):.0%}",
            f"{inside / max(ok, 1):.1%}",
            *times,
        ]


def _judge(problem: TdoaProblem, rng: np.random.Generator) -> list[bool]:
    """Tell whether ours and scipy's are worse minima, whether ours is `ok`, and whether it then holds the truth."""
    fix, n = tdoa_fix(*problem.measurements, SIGMA, height=problem.height), len(problem.truth)
    centre = problem.beacons.mean(axis=0)[:n]
    starts = [centre, problem.truth, *rng.normal(centre, 5, (RANDOM_STARTS, n))]
    ends = [fix.position, *(_scipy(problem, start) for start in starts)]
    costs = [(problem.residuals(end) ** 2).sum() for end in ends]
    best = int(np.argmin(costs))
    worse = [
        costs[k] > costs[best] + WORSE and np.linalg.norm(ends[k] - ends[best]) > ELSEWHERE for k in (0, 1)
    ]
    error, ok = fix.position - problem.truth, fix.status == "ok"
    return [*worse, ok, ok and error @ np.linalg.solve(fix.covariance, error) < {2: 5.991, 3: 7.815}[n]]


def _scipy(problem: TdoaProblem, start: Array) -> Array:
    return least_squares(problem.residuals, start, problem.jacobian, method="lm").x
