"""`hybridloc init` on bags of several drivers, on CSV folders, and with the positions that people have."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from hybridloc_ros.cli.main import main
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.measurements import Range
from hybridloc_ros.messages.encoding import set_header, set_pose
from hybridloc_ros.recordings.bag_writer import blank_message, write_bag
from hybridloc_ros.recordings.csv_folder import write_csv_folder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.simulation.imu import with_imu
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.site.reading import load_site

ANCHORS = {7: (0.0, 0.0, 2.0), 8: (6.0, 0.0, 2.5), 9: (6.0, 4.0, 2.0)}


@pytest.fixture
def init(tmp_path, capsys):
    def run(*words):
        out = tmp_path / "draft.yaml"
        out.unlink(missing_ok=True)
        status = main(["init", *map(str, words), "--out", str(out)])
        run.said = "".join(capsys.readouterr())
        return None if status else load_site(out)

    return run


class Bag:
    """Collects messages of any type, twenty rounds of them."""

    def __init__(self, path):
        self.path, self.store = path, get_typestore(Stores.ROS2_JAZZY)

    def new(self, name, definition, *values):
        self.store.register(get_types_from_msg(definition.replace("; ", "\n"), f"vendor/msg/{name}"))
        return self.store.types[f"vendor/msg/{name}"](*values)

    def write(self, **by_topic):
        with Writer(self.path, version=8) as bag:
            for topic, message in by_topic.items():
                own = bag.add_connection(
                    "/" + topic.replace("__", "/"), message.__msgtype__, typestore=self.store
                )
                for n in range(20):
                    bag.write(own, n * 10**8, self.store.serialize_cdr(message, message.__msgtype__))
        return self.path


def standard(kind, frame="", **fields):
    message = blank_message(kind)
    set_header(message.header, 0.0, frame)
    for key, value in fields.items():
        setattr(message, key, value)
    return message


def positions(site):
    return {int(name): tuple(beacon.position) for name, beacon in site.beacons.items()}


def test_a_bag_gives_the_ids_the_odometry_and_the_mounts_on_tf(tmp_path, init):
    site = with_imu(surveyed_site())
    write_bag(tmp_path / "bag", Recording(Room(site).measurements(12, imu=True)), site)
    draft = init(tmp_path / "bag")
    robot = draft.robots["robot"]
    assert draft.planar
    assert len(draft.unplaced_beacons) >= 5
    assert set(draft.unplaced_beacons) <= site.beacons.keys()
    assert len(draft.unplaced_markers) >= 3
    assert {name: each.frame for name, each in robot.devices} == {
        "radio": "listener",
        "camera": "camera",
        "imu": "imu",
    }
    assert robot.odom_topic == "/odom"
    assert "next: hybridloc calibrate" in init.said
    assert "#   /ranges  sensor_msgs/msg/Range" in (tmp_path / "draft.yaml").read_text()
    assert main(["init", str(tmp_path / "bag"), "--out", str(tmp_path / "draft.yaml")]) == 1


def test_with_no_mounts_the_survey_finds_them_from_the_odometry(tmp_path, init):
    site = surveyed_site()
    body = site.robots["robot"]
    tilted = Pose(
        np.array([0.2, 0, 0.2]), exp(np.array([0, -0.2, 0.1])) @ body.cameras["camera"].mount.rotation
    )
    body = replace(body, cameras={"camera": replace(body.cameras["camera"], mount=tilted)})
    write_csv_folder(
        tmp_path / "run", Recording(Room(replace(site, robots={"robot": body})).measurements(35))
    )
    init(tmp_path / "run")
    assert "guessed robot.cameras.camera.orientation" in init.said
    assert main(shlex.split(init.said.partition("next: hybridloc")[2])) == 0
    found = load_site(tmp_path / "draft.surveyed.yaml").robots["robot"]
    assert found.range_sensors["listener"].mount.position[:2] == pytest.approx([-0.05, 0], abs=0.02)
    assert found.cameras["camera"].mount.position[:2] == pytest.approx([0.2, 0], abs=0.02)
    assert found.cameras["camera"].mount.rotation == pytest.approx(tilted.rotation, abs=0.02)


def test_an_unknown_driver_in_millimetres_with_the_anchors_in_its_message(tmp_path, init):
    bag, entry = Bag(tmp_path / "bag"), "uint16 anchor_id; float32 distance; int32 x; int32 y; int32 z"
    entries = [
        bag.new("Anchor", entry, n, 3200.0, *(round(1000 * x) for x in at)) for n, at in ANCHORS.items()
    ]
    site = init(bag.write(uwb=bag.new("Report", "Anchor[] anchors", entries)))
    assert site.robots["robot"].range_sensors["radio"].fields == {
        "id": "anchors[].anchor_id",
        "range": "anchors[].distance",
        "unit": "mm",
    }
    assert positions(site) == ANCHORS
    assert "next: hybridloc replay" in init.said


def test_a_topic_for_each_beacon_and_for_its_position_but_no_sonar(tmp_path, init):
    messages = {f"sonar_{n}": standard("sensor_msgs/msg/Range", f"sonar_{n}", range=0.5) for n in (1, 2)}
    for n, at in ANCHORS.items():
        messages[f"uwb__anchor_{n}__range"] = standard("sensor_msgs/msg/Range", range=3.0)
        messages[f"uwb__anchor_{n}__pose"] = standard("geometry_msgs/msg/PoseStamped", "map")
        set_pose(messages[f"uwb__anchor_{n}__pose"].pose, Pose(np.array(at)))
    site = init(Bag(tmp_path / "bag").write(**messages))
    (radio,) = site.robots["robot"].range_sensors.values()
    assert radio.beacon_topics == {str(n): f"/uwb/anchor_{n}/range" for n in ANCHORS}
    assert positions(site) == ANCHORS


def test_of_a_team_one_robot_is_described(tmp_path, init):
    bag = Bag(tmp_path / "bag")
    nodes = [bag.new("Node", "uint8 id; float32 dis", n, 3.0) for n in ANCHORS]
    frame = bag.new("LinktrackNodeframe3", "Node[] nodes", nodes)
    path = bag.write(uav1__ranging=frame, uav2__ranging=frame)
    assert [radio.topic for radio in init(path).robots["robot"].range_sensors.values()] == ["/uav1/ranging"]
    assert "other robots, under uav2" in init.said
    assert [radio.topic for radio in init(path, "--robot", "uav2").robots["uav2"].range_sensors.values()] == [
        "/uav2/ranging"
    ]


def test_a_bag_with_nothing_to_localize_by_is_refused(tmp_path, init):
    assert init(Bag(tmp_path / "bag").write(imu=standard("sensor_msgs/msg/Imu"))) is None
    assert "It has: '/imu (Imu)'" in init.said


def test_beacons_that_range_to_each_other_are_no_sensors_and_ids_stay_text(tmp_path, init):
    names = ["007", "no", 'a: "b"']
    rows = [Range(t, a, b, 4.0) for t in range(12) for a in names for b in names if a != b]
    rows += [Range(t, "tag", name, 1.0 + t) for t in range(12) for name in names]
    write_csv_folder(tmp_path / "run", Recording(rows))
    site = init(tmp_path / "run")
    assert set(site.unplaced_beacons) == set(names)
    assert list(site.robots["robot"].range_sensors) == ["tag"]


def test_the_public_bags(data, init):
    for name in ("fiducials", "tiers/over_parallel.bag", "isas"):
        site = init(data / "bags" / name)
        assert len(site.beacons) + len(site.unplaced_beacons) + len(site.unplaced_markers) > 1
    assert site.beacons["10548"].position == pytest.approx([5.52, 0.05, 1.86])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,x,y,z\n7,0,0,2\n8,6,0,2.5\n9,6,4,2\n", []),
        (
            "Our anchors\nAnchor ID;X (cm);Y (cm);Z (cm);note\n7;0;0;200;door\n8;600;0;250,0;\n9;600;400;200;\n",
            [],
        ),
        ("name\tx\ty\tz\n0x7\t0\t0\t2000\n0x8\t6000\t0\t2500\n0x9\t6000\t4000\t2000\n", ["--unit", "mm"]),
    ],
)
def test_a_spreadsheet_of_positions(tmp_path, init, text, options):
    write_csv_folder(
        tmp_path / "run", Recording([Range(t, "tag", str(n), 3.0) for t in range(12) for n in ANCHORS])
    )
    (tmp_path / "anchors.csv").write_text(text)
    assert positions(init(tmp_path / "run", "--positions", tmp_path / "anchors.csv", *options)) == ANCHORS


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("7,0,0,2\n8,6,0,2.5\n", "has no header"),
        ("id,x,y,z\n7,0,0,2\n7,6,0,2\n", "lists '7' twice"),
        ("id,x,y,z\n7,0,0,2\nTotal,0,0,2\n", "anchors.csv:3: 'Total'"),
        ("id,x,y,z\n7,0,0,nan\n", "anchors.csv:2"),
        ("id,x,y,z\n7,0,0,2000\n8,6000,0,2500\n", "give --unit"),
        ("id;x_mm;y_mm;z_mm\n7;0;0;2.000\n", "separator of thousands"),
        ('{"tags": [{"ID": 1}]}', "needs a 'pose'"),
        ("1 0 0 0 0 0 0 0 1\n2 0 0 oops 0 0 0 0 1\n", "anchors.csv:2"),
    ],
)
def test_positions_that_cannot_be_trusted_are_refused(tmp_path, init, text, complaint):
    write_csv_folder(tmp_path / "run", Recording([Range(t, "tag", "7", 3.0) for t in range(12)]))
    (tmp_path / "anchors.csv").write_text(text)
    assert init(tmp_path / "run", "--positions", tmp_path / "anchors.csv") is None
    assert complaint in init.said


WPILIB = {
    "translation": {"x": 1, "y": 2, "z": 0.5},
    "rotation": {"quaternion": {"W": 0, "X": 0, "Y": 0, "Z": 1}},
}
TAGSLAM = """
bodies:
 - lab:
     is_static: true
     default_tag_size: 0.2
     pose: {position: {x: 1, y: 0, z: 0}, rotation: {x: 0, y: 0, z: -1.5707963}}
     tags:
      - {id: 3, pose: {center: {x: -2, y: 0, z: 0.5}, rotvec: {x: 1.5707963, y: 0, z: 0}}}
 - rig: {is_static: false, tags: [{id: 4}]}
"""


@pytest.mark.parametrize(
    ("text", "top", "size"),
    [
        (
            json.dumps({"tags": [{"ID": 3, "pose": WPILIB}], "field": {"length": 16.5}}, indent="\t"),
            -1,
            0.1651,
        ),
        (TAGSLAM, -1, 0.2),
        ("3 1.0 2.0 0.5 90.0 -0.0 -90.0 0.01 25 4 5\n", 1, 0.15),
    ],
)
def test_a_tag_that_hangs_upright_and_faces_back_along_x(tmp_path, init, text, top, size):
    """OpenCV draws an AprilTag upside down, so its top is the floor's way."""
    (tmp_path / "layout").write_text(text)
    (marker,) = init("--positions", tmp_path / "layout").markers.values()
    assert marker.position == pytest.approx([1, 2, 0.5])
    assert pytest.approx(np.array([[0, 0, top], [-1, 0, 0]]), abs=1e-4) == marker.rotation[:, 1:].T
    assert marker.size == size
