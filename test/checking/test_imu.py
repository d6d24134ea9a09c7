import math
from dataclasses import replace

import numpy as np
import pytest

from hybridloc_ros.checking.imu import imu_warnings
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.measurements import ImuSample
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.imu import imu_samples, with_imu
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.room import surveyed_site
from hybridloc_ros.simulation.uwb import Uwb, UwbModel

SITE, PATH = with_imu(replace(surveyed_site(), markers={})), Flight().pose
FLIGHT = list(until(10, Uwb(SITE, PATH, UwbModel(rate=3, offset_sigma=0.01)).ranges(), imu_samples(PATH)))


def test_a_healthy_imu_draws_no_warning():
    assert imu_warnings(SITE, FLIGHT, site_fits=True) == []


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda m: faults.scaled_imu(m, "imu", force=1 / 9.81), "are in g"),
        (lambda m: faults.scaled_imu(m, "imu", rate=180 / math.pi), "not degrees"),
        (lambda m: faults.gravity_removed(m, "imu"), "lack gravity"),
        (lambda m: faults.remounted(m, "imu", exp(np.array([math.pi, 0, 0]))), "orientation of its mount"),
        (lambda m: faults.saturated(m, "imu", 9.9, 0.25), "saturated"),
        (lambda m: faults.silent(m, ImuSample, "imu"), "silent"),
    ],
)
def test_a_fault_is_named_though_the_site_does_not_fit(spoil, cause):
    (warning,) = imu_warnings(SITE, spoil(FLIGHT), site_fits=False)
    assert warning.startswith("IMU 'imu', for ")
    assert cause in warning
