"""`floris_node` with an IMU, and with range differences."""

import numpy as np
import pytest

from hybridloc_ros.messages import decoding
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.imu import ImuModel, imu_samples
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.site.reading import load_site

SITE = share_folder() / "config/drone.yaml"


@pytest.mark.parametrize("tdoa", [False, True], ids=["ranges", "tdoa"])
def test_odometry_comes_at_50_hz_with_a_body_twist_and_the_imu_bridges_a_gap(ros, tdoa):
    path = Flight(heading=2.0).pose
    radio = Uwb(load_site(SITE), path, UwbModel(offset_sigma=0.03))
    heard = (m for m in (radio.range_differences() if tdoa else radio.ranges()) if not 14 < m.time < 15)
    measurements = list(until(16, heard, imu_samples(path, ImuModel(rate=100))))
    drawings = ros.record("visualization_msgs/msg/MarkerArray", "/visualization")
    player = ros.player(site=SITE, frequency=50, strict_odometry=True)
    player.play(m for m in measurements if m.time <= 13)
    first = decoding.estimate_of(player.odometry[0], "drone")
    assert first.time > player.estimates[0].time + 0.5  # not before the heading is known
    assert abs(first.pose.minus(path(first.time))[5]) < 0.6

    player.odometry.clear()
    player.play((m for m in measurements if m.time > 13), rate=50)
    estimates = [decoding.estimate_of(message, "drone") for message in player.odometry]
    assert np.diff([estimate.time for estimate in estimates]) == pytest.approx([0.02] * 149, abs=1e-6)
    for message, estimate in zip(player.odometry, estimates, strict=True):
        true, speed = path(estimate.time), message.twist.twist.linear
        velocity = (path(estimate.time + 0.01).position - path(estimate.time - 0.01).position) / 0.02
        assert (
            np.linalg.norm(estimate.position - true.position) < 0.2
        )  # at constant velocity, the gap costs 0.5
        assert [speed.x, speed.y, speed.z] == pytest.approx(velocity @ true.rotation, abs=0.25)
    assert (message.header.frame_id, message.child_frame_id) == ("map", "base_link")
    assert drawings
    assert not ros.warnings()
