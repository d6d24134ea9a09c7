import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from scenes import HYBRIDLOC

from hybridloc_ros.checking.csv_warnings import csv_warnings
from hybridloc_ros.cli.main import main
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Odometry, Range
from hybridloc_ros.recordings.bag_writer import write_bag
from hybridloc_ros.recordings.csv_folder import read_csv_folder, write_csv_folder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.convoy import convoy
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.reading import load_site

V1 = Path(__file__).parents[1] / "fixtures/v1"


def hybridloc(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize("mode", ["tracking", "smoothing", "snapshot"])
def test_each_mode_writes_its_report(tmp_path, capsys, mode):
    assert hybridloc("replay", V1, "--mode", mode, "--out", tmp_path) == 0
    assert np.loadtxt(tmp_path / "rover.tum")[-1, 1:4] == pytest.approx([2, 1, 0.05], abs=0.05)
    assert yaml.safe_load((tmp_path / "settings.yaml").read_text())["mode"] == mode
    assert yaml.safe_load((tmp_path / "metrics.yaml").read_text())["rmse"] < 0.3
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "learned-site.yaml").exists() == (mode != "snapshot")
    assert "error against truth: RMSE" in capsys.readouterr().out


@pytest.mark.parametrize("solver", ["sr-ls", "slnn"])
def test_the_baselines_as_snapshot_solvers(tmp_path, solver):
    assert hybridloc("replay", V1, "--mode", "snapshot", "--solver", solver, "--out", tmp_path) == 0
    assert np.loadtxt(tmp_path / "rover.tum")[-1, 1:] == pytest.approx([2, 1, 0.05, 0, 0, 0, 1], abs=0.01)


def test_a_distributed_replay_writes_the_usual_files_and_can_lose_reports(tmp_path):
    rooms = convoy()
    write_csv_folder(tmp_path, Recording([*until(3, *(room.measurements(4) for room in rooms))]))
    words = "replay", tmp_path, "--site", share_folder() / "config/team.yaml", "--distributed", "--out"
    assert (
        hybridloc(*words, tmp_path / "a", "--delay", 0.1)
        == hybridloc(*words, tmp_path / "b", "--loss", 1)
        == 0
    )
    last = np.loadtxt(tmp_path / "a/third.tum")[-1]
    assert last[1:4] == pytest.approx(rooms[2].path(last[0]).position, abs=0.15)
    assert (tmp_path / "a/plot.png").exists()
    assert np.loadtxt(tmp_path / "a/third.tum")[0, 0] < np.loadtxt(tmp_path / "b/third.tum")[0, 0] - 0.5


def test_the_truth_changes_no_estimate(tmp_path):
    blind = shutil.copytree(V1, tmp_path / "blind", ignore=shutil.ignore_patterns("truth"))
    assert (
        hybridloc("replay", V1, "--out", tmp_path / "a")
        == hybridloc("replay", blind, "--out", tmp_path / "b")
        == 0
    )
    assert (tmp_path / "a/rover.tum").read_text() == (tmp_path / "b/rover.tum").read_text()


def test_csv_to_bag_and_back_loses_nothing(tmp_path):
    assert hybridloc("convert", V1, "--out", tmp_path / "bag") == 0
    assert hybridloc("convert", tmp_path / "bag", "--out", tmp_path / "csv") == 0
    for name in ("markers.csv", "odometry.csv", "site.yaml"):
        assert (tmp_path / "csv" / name).read_text() == (V1 / name).read_text()
    for source in (V1, tmp_path / "bag", tmp_path / "csv"):
        assert hybridloc("replay", source, "--out", tmp_path / f"from-{source.name}") == 0
    tracks = [np.loadtxt(path) for path in tmp_path.glob("from-*/rover.tum")]
    assert tracks[0] == pytest.approx(tracks[1], abs=1e-5)
    assert tracks[0] == pytest.approx(tracks[2], abs=1e-5)
    assert hybridloc("convert", V1, "--out", tmp_path / "csv") == 1


def test_a_bag_that_loses_its_variances_in_csv_says_so(tmp_path, capsys):
    recording = read_csv_folder(V1)
    doubted = [replace(m, variance=4.0) if isinstance(m, Range) else m for m in recording.messages]
    write_bag(tmp_path / "bag", Recording(doubted, recording.truth), load_site(V1 / "site.yaml"))
    assert hybridloc("convert", tmp_path / "bag", "--site", V1 / "site.yaml", "--out", tmp_path / "csv") == 0
    assert "CSV holds no variance" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nowhere"], "nowhere: no such recording"),
        ([V1 / "truth"], "name one with --site"),
        ([V1 / "truth", "--site", V1 / "site.yaml"], "holds no ranges.csv"),
        ([V1 / "ranges.csv"], "for CSV files their folder"),
        ([V1, "--solver", "slnn"], "needs --mode snapshot"),
        ([V1, "--distributed", "--loss", "20"], "such as 0.2 for 20%"),
        ([V1, "--distributed", "--delay", "100"], "such as 0.1 for 100 ms"),
        ([V1, "--distributed", "--delay", "nan"], "such as 0.1 for 100 ms"),
        ([V1, "--loss", "0.2"], "add --distributed"),
        ([V1, "--distributed", "--mode", "smoothing"], "leave out --mode smoothing"),
    ],
)
def test_bad_arguments_end_in_one_line(tmp_path, capsys, words, message):
    assert hybridloc("replay", *words, "--out", tmp_path / "out") == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def in_feet(m):
    return replace(m, distance=m.distance / 0.3048) if isinstance(m, Range) else m


def odometry_in_millimetres(m):
    return replace(m, pose=Pose(1000 * m.pose.position, m.pose.rotation)) if isinstance(m, Odometry) else m


@pytest.mark.parametrize(
    ("slip", "warning"),
    [
        (in_feet, "its ranges seem to be in feet"),
        (odometry_in_millimetres, "leaps at over 20 m/s"),
        (lambda m: replace(m, time=m.time + 1e6 * isinstance(m, Odometry)), "odometry.csv starts 999992 s"),
        (lambda m: replace(m, time=0.0), "every row has the same 'time'"),
    ],
    ids=["feet", "odometry in mm", "two clocks", "no clock"],
)
def test_a_slip_in_units_or_clocks_is_named(tmp_path, capsys, slip, warning):
    write_csv_folder(tmp_path, Recording([*map(slip, Room().measurements(8, markers=False))]))
    hybridloc("replay", tmp_path, "--site", share_folder() / "config/site.yaml", "--out", tmp_path / "out")
    assert warning in "".join(capsys.readouterr())


def test_milliseconds_since_boot_and_misnamed_files_are_noticed(tmp_path):
    times = np.array([m.time for m in Room().measurements(8, markers=False, odometry=False)])
    assert not list(csv_warnings(tmp_path, {"ranges.csv": times}))
    for name in ("odom.csv", "truth.tum", "images.csv", "geometry.csv", "odometry.png"):
        (tmp_path / name).touch()
    slips = list(csv_warnings(tmp_path, {"ranges.csv": 1000 * times}))
    assert [slip.rpartition("; ")[2] for slip in slips] == [
        "did you mean to save it as odometry.csv?",
        "to be scored against it, call it truth/<robot>.tum",
        "if they are milliseconds, give seconds",
    ]


def test_a_header_alone_is_no_recording(tmp_path, capsys):
    (tmp_path / "ranges.csv").write_text("time,sensor,beacon,range\n")
    assert hybridloc("convert", tmp_path, "--site", V1 / "site.yaml", "--out", tmp_path / "out") == 1
    assert "no rows below their headers" in capsys.readouterr().err


def test_the_summary_counts_doubtful_poses_and_says_why_there_is_no_score(tmp_path, capsys):
    chirps = [m for m in Room().measurements(16, markers=False, odometry=False) if not 5 < m.time < 12]
    write_csv_folder(tmp_path, Recording(chirps, {"robot": np.array([[8.2, 0, 0, 0, 0, 0, 0, 1]])}))
    site = share_folder() / "config/site.yaml"
    assert hybridloc("replay", tmp_path, "--site", site, "--frequency", 1, "--out", tmp_path / "out") == 0
    assert re.search(r"  6 are 'coasting'.*not scored", capsys.readouterr().out, re.DOTALL)


def test_a_closed_pipe_ends_a_command_quietly(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*HYBRIDLOC, "markers", "1", "--out", tmp_path / "m.pdf"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


def test_millimetres_are_noticed(tmp_path, capsys):
    shutil.copy(V1 / "site.yaml", tmp_path)
    (tmp_path / "ranges.csv").write_text(
        (V1 / "ranges.csv").read_text().replace(".", "").replace("\n10", "\n1.")
    )
    assert hybridloc("replay", tmp_path, "--out", tmp_path / "out") == 1
    assert "ranges must be in metres" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["starloc-loop-2d-fast_s1", "starloc-loop-2d_s5", "starloc-loop-3d_s5"])
def test_snapshots_of_real_recordings(data, tmp_path, name):
    assert hybridloc("replay", data / name, "--mode", "snapshot", "--out", tmp_path) == 0
    scores = yaml.safe_load((tmp_path / "metrics.yaml").read_text())
    assert scores["coverage"] > 0.95
    assert scores["median"] < 0.65  # a snapshot cannot learn these radios' offsets


def test_the_learned_site_holds_plazas_scale(data, tmp_path):
    assert hybridloc("replay", data / "plaza-2", "--out", tmp_path) == 0
    assert [b.scale for b in load_site(tmp_path / "learned-site.yaml").beacons.values()] == pytest.approx(
        [1.07] * 4, abs=0.01
    )


def test_an_imu_that_the_site_does_not_list_is_left_out_with_one_note(tmp_path, capsys):
    folder = shutil.copytree(V1, tmp_path / "run")
    (folder / "imu.csv").write_text("time,imu,ax,ay,az,wx,wy,wz\n" + "10,chip,0,0,9.8,0,0,0\n" * 3)
    assert hybridloc("convert", folder, "--out", tmp_path / "out") == 0
    (note,) = capsys.readouterr().err.splitlines()
    assert note.startswith(f"note: the IMU 'chip' in {folder}/imu.csv is left out; to use it, list it under")


def test_the_version_is_the_same_everywhere(capsys):
    with pytest.raises(SystemExit):
        hybridloc("--version")
    number = capsys.readouterr().out.removeprefix("hybridloc ").strip()
    assert f"<version>{number}</version>" in (V1.parents[2] / "package.xml").read_text()
    assert f'version="{number}"' in (V1.parents[2] / "setup.py").read_text()
