import numpy as np
from scipy.spatial.transform import Rotation

from hybridloc_ros.geometry import quaternions
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Estimate, Fault
from hybridloc_ros.recordings.tracks import Outage, Tracks


def test_quaternions_agree_with_scipy():
    turns = np.vstack([np.random.default_rng(0).normal(size=(200, 4)), np.eye(4)])
    matrices = Rotation.from_quat(turns).as_matrix()
    assert np.allclose(quaternions.to_matrices(turns), matrices)
    assert np.allclose(quaternions.to_matrices(turns[0]), matrices[0])
    assert np.allclose(Rotation.from_quat(quaternions.from_matrices(matrices)).as_matrix(), matrices)


def test_estimates_come_back_as_they_went_in():
    rng = np.random.default_rng(0)
    poses = [Pose.of(rng.normal(size=3), rng.normal(size=4)) for _ in range(6)]
    given = [
        Estimate(float(time), "ab"[time % 2], pose, np.cov(rng.normal(size=(6, 9))), f"status {time}")
        for time, pose in enumerate(poses)
    ]
    tracks = Tracks(given)
    for kept, estimate in zip([*tracks, tracks.of("b")[-1]], [*given, given[-1]], strict=True):
        assert (kept.time, kept.robot, kept.status) == (estimate.time, estimate.robot, estimate.status)
        assert np.allclose(kept.pose.minus(estimate.pose), 0)
        assert np.allclose(kept.covariance, estimate.covariance)


def test_faults_become_spans_with_their_last_cause():
    causes = {0: "off", 1: "off", 2: "off", 5: "off", 6: "stuck"}
    faults = {time: (Fault("beacon 'A'", cause),) for time, cause in causes.items()}
    tracks = Tracks(Estimate(t, "r", Pose(), np.eye(6), "ok", faults=faults.get(t, ())) for t in range(9))
    assert tracks.of("r").outages == {"beacon 'A'": Outage("stuck", [[0, 2], [5, 6]])}
