"""Cameras on real images: poses beside PnP, maps beside a bundle adjustment, and the detector beside AprilTag 3."""

import contextlib
import csv
import io
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml
from pupil_apriltags import Detector

from benchmarks.camera_peers import bundle_adjustment, pnp, read_corners
from benchmarks.datasets import DATA, NO_DATA
from benchmarks.measuring import chosen, print_table
from hybridloc_ros.arrays import Array
from hybridloc_ros.cli.main import main
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import nearest_rotation
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.measurements import Estimate, ImuSample
from hybridloc_ros.recordings.csv_folder import read_csv_folder, read_truth
from hybridloc_ros.recordings.metrics import WIDEST_COVER, compare, score, trust
from hybridloc_ros.sensors.aruco import SQUARE, MarkerDetector
from hybridloc_ros.sensors.lens import Lens
from hybridloc_ros.site.description import Marker
from hybridloc_ros.site.reading import load_site

Rows = Iterator[list[object]]
MAPPED = ("yac-mocap", "euroc-all", "umd-square", "tagslam-aviary")
PHOTOGRAPHED = ("umd-square", "frc-2024")


def run(recordings: Sequence[str] = (), kinds: Sequence[str] = ()) -> None:
    """Print the tables of the kinds snapshot, tracking, maps and detection. Errors are in millimetres."""
    folders = [
        p.parent for p in sorted(DATA.glob("cameras/*/site.yaml")) if chosen(p.parent.name, recordings)
    ]
    if not folders:
        print(NO_DATA)
        return
    cv2.setNumThreads(1)
    if modes := [mode for mode in ("snapshot", "tracking") if chosen(mode, kinds)]:
        header = ["recording", "mode", "RMSE", "PnP", "inside 95%", "ok", "confidently wrong", "CPU (s)"]
        print_table(header, (row for folder in folders for row in _poses(folder, modes)))
    if chosen("maps", kinds):
        header = ["recording", "error", "peer's", "markers", "peer's", "CPU (s)", "over the peer's"]
        print_table(header, (_map(folder) for folder in folders if folder.name in MAPPED))
    if chosen("detection", kinds):
        header = ["images", "light", "found", "by AprilTag 3", "false", "CPU (ms)", "over AprilTag 3's"]
        print_table(header, (row for f in folders if f.name in PHOTOGRAPHED for row in _detection(f)))


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def _corners(markers: Mapping[str, Marker]) -> dict[str, Array]:
    return {name: Pose(m.position, m.rotation).apply(m.size * SQUARE) for name, m in markers.items()}


def _poses(folder: Path, modes: Sequence[str]) -> Rows:
    if not (truths := read_truth(folder)):
        return
    ((robot, truth),), site = truths.items(), load_site(folder / "site.yaml")
    (camera,), corners = site.robots[robot].cameras.values(), _corners(site.markers)
    fixes = {stamp: pnp(image, corners) for stamp, image in read_corners(folder).items()}
    peer = [
        Estimate(t, robot, pose @ camera.mount.inverse(), np.eye(6), "ok")
        for t, pose in fixes.items()
        if pose
    ]
    stills = np.median(np.diff(truth[:, 0])) > WIDEST_COVER

    def scores(estimates: Sequence[Estimate]) -> dict[str, float]:
        # A still is scored at its own stamp, so each gets a twin on either side to cover that instant.
        twins = [replace(e, time=e.time + lag) for e in estimates for lag in (-1e-3, 1e-3) if stills]
        compared = [
            compare(
                sorted([*estimates, *twins], key=lambda e: e.time), truth, (0, np.inf) if stills else None
            )
        ]
        return score(compared, planar=False) | trust(compared, planar=False)

    messages = read_csv_folder(folder).messages
    runs = {"snapshot": (SnapshotLocalizer, "site.yaml"), "tracking": (Tracker, "site.yaml")}
    for mode, (kind, name) in (runs | {"tracking with the IMU": (Tracker, "site-imu.yaml")}).items():
        if mode.split()[0] in modes and (folder / name).exists() and not (stills and kind is Tracker):
            own = [m for m in messages if "imu" in name or not isinstance(m, ImuSample)]
            estimates, seconds = _timed(partial(list, replay(kind(Scene(load_site(folder / name))), own)))
            ours = scores(estimates)
            shares = (f"{ours[key]:.1%}" for key in ("within_95", "ok", "confidently_wrong"))
            yield [folder.name, mode, 1e3 * ours["rmse"], 1e3 * scores(peer)["rmse"], *shares, seconds]


def _map(folder: Path) -> list[object]:
    """Delete the layout, and map it again. Each side's time includes reading its file."""
    site, draft = load_site(folder / "site.yaml"), yaml.safe_load((folder / "site.yaml").read_text())
    sizes = site.marker_sizes
    poses, peer_seconds = _timed(lambda: bundle_adjustment(list(read_corners(folder).values()), sizes))
    peers = {name: Marker(pose.position, pose.rotation, sizes[name]) for name, pose in poses.items()}
    with tempfile.TemporaryDirectory() as scratch:
        given, out = Path(scratch, "draft.yaml"), Path(scratch, "site.yaml")
        given.write_text(
            yaml.safe_dump(draft | {"markers": {name: {"size": s} for name, s in sizes.items()}})
        )
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            _, seconds = _timed(
                lambda: main(["calibrate", str(folder), "--site", str(given), "--out", str(out)])
            )
        ours = load_site(out).markers if out.exists() else {}
    errors = (1e3 * _map_error(folder, site.markers, found) if found else "no map" for found in (ours, peers))
    return [folder.name, *errors, len(ours), len(peers), seconds, seconds / peer_seconds]


def _map_error(folder: Path, true: Mapping[str, Marker], found: Mapping[str, Marker]) -> float:
    """Return the RMSE of the laser distances if there are any, and else of the places after a rigid alignment."""
    if (path := folder / "truth/distances.csv").exists():
        corners = _corners(found)
        with path.open() as file:
            rows = [row for row in list(csv.reader(file))[1:] if {row[0], row[2]} <= corners.keys()]
        misses = [
            np.linalg.norm(corners[a][int(i)] - corners[b][int(j)]) - float(d) for a, i, b, j, d in rows
        ]
        return float(np.sqrt(np.mean(np.square(misses))))
    ours, theirs = (np.array([markers[name].position for name in found]) for markers in (found, true))
    ours, theirs = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
    return float(np.linalg.norm(ours @ nearest_rotation(theirs.T @ ours).T - theirs) / np.sqrt(len(ours)))


def _detection(folder: Path) -> Rows:
    """Count tags as a share of all that either detector finds in the clean images. A false id is not on the site."""
    rng = np.random.default_rng(0)

    def dimmed(image: Array, light: Array | float) -> Array:
        return rng.normal(image * light, 2).round().clip(0, 255).astype(np.uint8)

    conditions: dict[str, Callable[[Array], Array]] = {
        "clean": lambda image: image,
        "9 px of motion blur": lambda image: cv2.blur(image, (9, 1)),
        "8% of the light": lambda image: dimmed(image, 0.08),
        "from 4% to full, across the image": lambda image: dimmed(
            image, np.geomspace(0.04, 1, image.shape[1])
        ),
        "three times as far": lambda image: cv2.resize(image, None, None, 1 / 3, 1 / 3, cv2.INTER_AREA),
    }
    ours, lens = MarkerDetector("DICT_APRILTAG_36h11"), Lens(np.diag([1e3, 1e3, 1]), np.zeros(5))
    peer = Detector(families="tag36h11", quad_decimate=1.0)
    sides = (
        lambda image: [int(found.sighting.marker) for found in ours.detect(image, lens)],
        lambda image: [found.tag_id for found in peer.detect(image)],
    )
    clean = [cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in sorted(folder.glob("images/*"))]
    real: set[tuple[int, int]] = set()
    for name, spoil in conditions.items():
        found, seconds = [set(), set()], np.zeros(2)
        for index, image in enumerate(map(spoil, clean)):
            for side, detect in enumerate(sides):
                numbers, spent = _timed(partial(detect, image))
                found[side] |= {(index, number) for number in numbers}
                seconds[side] += spent
        real = real or found[0] | found[1]
        on_site = {number for _, number in real}
        shares = (f"{len(own & real) / len(real):.0%}" for own in found)
        false = sum(number not in on_site for _, number in found[0])
        yield [folder.name, name, *shares, false, 1e3 * seconds[0] / len(clean), seconds[0] / seconds[1]]
