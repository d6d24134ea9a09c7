"""Long stops, through `Localizer`. The kinds are "1 Hz" and "10 Hz" for a working shift, and "drone".

In the shift of eight hours, a wheeled robot drives for two minutes in every twenty. The drone flies for 30 s, and
then stands for ten minutes.
"""

import math
import resource
import time
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.measuring import chosen, print_table
from benchmarks.scenarios import heading_error, is_far_off
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Estimate, Measurement
from hybridloc_ros.simulation.client import feed, localizer_of
from hybridloc_ros.simulation.imu import imu_samples, with_imu
from hybridloc_ros.simulation.loops import EASING, paced, random_loop
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry
from hybridloc_ros.site.description import Beacon, RangeSensor, Robot, Site

_PLACES = [(-1, -1, 0.3), (3, -2, 2.8), (7, -1, 0.3), (7, 5, 2.8), (3, 6, 0.3), (-1, 5, 2.8)]
_BEACONS = {f"B{index}": Beacon(np.array(place, float)) for index, place in enumerate(_PLACES)}
_ROBOTS = {"robot": Robot({"radio": RangeSensor(Pose(np.array([0.1, 0, 0.2])))})}
_HEADING_KNOWN = 0.3  # rad of sigma, under which the nodes publish `odometry`


def run(kinds: Sequence[str] = (), seeds: Sequence[int] = range(10), tiny: bool = False) -> None:
    """Print a row for each hour of a shift, and for each seed of the drone."""
    for rate in (1, 10):
        if chosen(f"{rate} Hz", kinds):
            header = ["RMSE (m)", "worst heading (deg)", "ok", "misleading", "warnings", "peak MB", "CPU (s)"]
            print_table([f"hour at {rate} Hz", *header], _shift(rate, 4.0 if tiny else 3600.0))
    if chosen("drone", kinds):
        header = ["heading known", "of those, beyond 3 sigma", "worst, in sigmas", "last error (deg)", "ok"]
        flight, rest = (10.0, 5.0) if tiny else (30.0, 600.0)
        rows = ([seed, *_drone(seed, flight, rest)] for seed in (seeds[:1] if tiny else seeds))
        print_table(["the drone's seed", *header], rows)


def _each_second(site: Site, measurements: Iterator[Measurement]) -> Iterator[tuple[Estimate | None, int]]:
    """Yield the estimate at each whole second from 1 on, with the count of warnings."""
    localizer, second = localizer_of(site), 1
    for measurement in measurements:
        while measurement.time > second:
            yield localizer.estimate(second), sum(localizer.warnings.values())
            second += 1
        feed(localizer, measurement)


def _shift(rate: float, hour: float) -> Iterator[list[object]]:
    site = Site(_BEACONS, {}, _ROBOTS, planar=True)
    stops = [change for start in range(0, 8 * 3600, 1200) for change in ((start + 120, 0), (start + 1200, 1))]
    path = paced(random_loop(np.random.default_rng(0), (3, 2), (3, 2.5), 0.6), stops)
    radio = Uwb(
        site, path, UwbModel(rate, sigma=0.05, offset_sigma=0.05, multipath_sigma=0.05, outliers=0.01)
    )
    answers = _each_second(site, until(math.inf, radio.ranges(), wheel_odometry(path, "robot", 10)))
    for count in range(1, 9):
        start, rows, warnings = time.process_time(), [], 0
        for _ in range(round(hour)):
            e, warnings = next(answers)
            if e:
                truth, ok = path(e.time), e.status == "ok"
                turn = heading_error(e, truth) * (e.covariance[5, 5] < _HEADING_KNOWN**2)
                rows.append((math.dist(e.position, truth.position), turn, ok, ok and is_far_off(e, truth)))
        errors, turns, oks, wrong = np.array(rows or [(math.nan, math.nan, 0, 0)]).T
        yield [
            count,
            math.sqrt(np.mean(errors**2)),
            math.degrees(turns.max()),
            f"{oks.sum() / hour:.1%}",
            f"{wrong.sum() / hour:.1%}",
            warnings,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            time.process_time() - start,
        ]


def _drone(seed: int, flight: float, rest: float) -> list[object]:
    site = with_imu(Site(_BEACONS, {}, _ROBOTS))
    path = paced(Flight(heading=float(seed)).pose, [(flight - EASING, 0)])
    radio = Uwb(site, path, UwbModel(offset_sigma=0.05, multipath_sigma=0.05), seed=seed)
    measurements = until(flight + rest, radio.ranges(), imu_samples(path, seed=seed))
    estimates = [estimate for estimate, _ in _each_second(site, measurements) if estimate]
    errors = np.array([heading_error(estimate, path(estimate.time)) for estimate in estimates])
    sigmas = np.sqrt([estimate.covariance[5, 5] for estimate in estimates])
    ratios = (errors / sigmas)[sigmas < _HEADING_KNOWN]
    return [
        f"{len(ratios) / len(estimates):.0%}",
        int((ratios > 3).sum()),
        float(ratios.max(initial=0)),
        math.degrees(errors[-1]),
        f"{np.mean([estimate.status == 'ok' for estimate in estimates]):.0%}",
    ]
