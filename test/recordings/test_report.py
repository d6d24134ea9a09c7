from argparse import Namespace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from rosbags.highlevel import AnyReader

from hybridloc_ros.cli.inputs import load_floor_plan
from hybridloc_ros.cli.main import main
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Estimate, Fault
from hybridloc_ros.messages import decoding
from hybridloc_ros.recordings.csv_folder import write_csv_folder
from hybridloc_ros.recordings.occupancy import load_map
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.recordings.report import write_report
from hybridloc_ros.recordings.tum import read_tum
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.room import Room

MAP = "image: plan.pgm\nmode: trinary\nresolution: 0.5\norigin: [10, 20, 0]\nnegate: 0\nfree_thresh: 0.25\n"


def saved_map(folder, text=MAP):
    """A map 4 m wide and 2 m high, whose top left square metre is occupied."""
    cells = np.full((4, 8), 254, np.uint8)
    cells[:2, :2] = 0
    (folder / "plan.pgm").write_bytes(b"P5\n# a comment\n8 4\n255\n" + cells.tobytes())
    (folder / "map.yaml").write_text(text)
    return folder / "map.yaml"


@pytest.mark.parametrize(
    ("old", "new", "dark", "light"),
    [
        ("", "", (10.5, 21.5), [(10.5, 20.5), (13.5, 21.5)]),
        ("20, 0]", "20, 1.5708]", (8.5, 20.5), [(9.5, 20.5), (10.5, 21.5)]),
        ("negate: 0", "negate: true", (13.5, 20.5), [(10.5, 21.5)]),
    ],
)
def test_a_map_is_drawn_where_rviz_puts_it(tmp_path, old, new, dark, light):
    canvas = FigureCanvasAgg(Figure(figsize=(2, 2)))
    axes = canvas.figure.add_axes((0, 0, 1, 1), xlim=(5, 15), ylim=(16, 26))
    load_map(saved_map(tmp_path, MAP.replace(old, new))).draw(axes)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, 0]
    shades = [pixels[int(y), int(x)] for x, y in axes.transData.transform([dark, *light])]
    assert shades[0] < 150 < 240 < min(shades[1:])


@pytest.mark.parametrize(("yaw", "warns"), [("0", False), ("6.2832", False), ("-0.1", True)])
def test_a_turned_map_draws_a_warning_since_nav2_ignores_the_yaw(tmp_path, capsys, yaw, warns):
    load_floor_plan(Namespace(map=saved_map(tmp_path, MAP.replace("20, 0]", f"20, {yaw}]"))))
    assert ("map.yaml: the map's origin has a yaw of -0.1 rad" in capsys.readouterr().err) == warns


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("plan.pgm", "other.pgm", "map.yaml:1: image is .*other.pgm, which cannot be read"),
        ("plan.pgm", "map.yaml", "map.yaml:1: image .* name a PGM or PNG"),
        ("0.5", "5 cm", "map.yaml:3: resolution must be a plain number"),
        ("origin", "start", "needs an entry 'origin'"),
    ],
)
def test_a_slip_in_a_map_is_named(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        load_map(saved_map(tmp_path, MAP.replace(old, new)))


def test_the_summary_and_the_plot_tell_of_faults_and_doubts(tmp_path):
    def estimate(time):
        cause = "stuck" if time > 6 else "disagrees"
        faults = (Fault("beacon '$A$'", cause),) if 2 <= time <= 4 or 7 <= time <= 8 else ()
        return Estimate(100 + time, "robot", Pose(), np.eye(6), "lost" if time > 9 else "ok", faults=faults)

    summary = write_report(tmp_path, "", Scene(Room().site), map(estimate, np.arange(0, 12, 0.25)), {})
    assert "  beacon '$A$' was at fault from 2.0 to 4.0 s, 7.0 to 8.0 s: stuck" in summary.splitlines()
    pixels = np.asarray(Image.open(tmp_path / "plot.png").convert("RGB"))
    lost, ok = (
        (pixels == colour).all(axis=2).sum(axis=1).max() for colour in ((214, 39, 40), (166, 216, 176))
    )
    assert lost / ok == pytest.approx(11 / 37, abs=0.03)


def test_a_replays_bag_has_its_poses_with_tf_and_markers(tmp_path):
    room = Room()
    write_csv_folder(tmp_path, Recording(room.measurements(5, markers=False)))
    options = ["--site", share_folder() / "config/site.yaml", "--out", tmp_path, "--map", saved_map(tmp_path)]
    (tmp_path / "poses_bag").mkdir()
    (tmp_path / "poses_bag/metadata.yaml").write_text("of an earlier run")
    assert main(list(map(str, ["replay", tmp_path, *options, "--bag"]))) == 0
    found = {}
    with AnyReader([tmp_path / "poses_bag"]) as reader:
        for topic, _, data in reader.messages():
            found.setdefault(topic.topic, []).append(reader.deserialize(data, topic.msgtype))
    assert set(found) == {"/pose", "/status", "/path", "/tf", "/tf_static", "/visualization"}
    rows = read_tum(tmp_path / "robot.tum")
    poses = [decoding.estimate_of(message, "") for message in found["/pose"]]
    assert np.allclose([(pose.time, *pose.position) for pose in poses], rows[:, :4], atol=1e-5)
    (link,) = decoding.stamped_transforms(found["/tf"][-1])
    assert (link.parent, link.child, *link.parent_from_child.position) == (
        "map",
        "base_link",
        *poses[-1].position,
    )
    beacons = np.array([beacon.position for beacon in room.site.beacons.values()])
    assert sum(shape.ns == "beacons" for shape in found["/visualization"][0].markers) == len(beacons)
    (ranges,) = (shape for shape in found["/visualization"][-1].markers if shape.ns == "ranges")
    misses = [np.linalg.norm(beacons - (end.x, end.y, end.z), axis=1).min() for end in ranges.points[1::2]]
    assert len(misses) >= 3
    assert np.median(misses) < 0.3
