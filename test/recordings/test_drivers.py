"""Other projects' message types. Each definition here has the layout of its driver's, less the unused fields."""

import importlib
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Bearing, Range, RangeDifference
from hybridloc_ros.messages.encoding import set_header, set_pose
from hybridloc_ros.messages.field_paths import all_fields
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_reader import read_bag
from hybridloc_ros.recordings.bag_writer import blank_message
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.site.reading import load_site

HEADER, ARRIVAL, STAMP = "std_msgs/Header header", 50.0, 49.5
FACING = np.diag([1.0, -1, -1])  # our axes, of an upright marker seen head-on
PLACE = np.array([0.1, 0.2, 2.0])


class Driver:
    """Defines types, and reads a bag of their messages with a site file."""

    def __init__(self, folder):
        self.folder, self.store, self.problems = folder, get_typestore(Stores.ROS2_JAZZY), Problems()

    def __call__(self, name, definition, *values):
        self.store.register(get_types_from_msg(definition.replace("; ", "\n"), f"vendor/msg/{name}"))
        return self.store.types[f"vendor/msg/{name}"](*values)

    def write(self, *messages):
        with Writer(self.folder / "bag", version=8) as bag:
            kind = messages[0].__msgtype__
            topic = bag.add_connection("/driver", kind, typestore=self.store)
            for message in messages:
                bag.write(topic, int(ARRIVAL * 1e9), self.store.serialize_cdr(message, kind))

    def read(self, *messages, fields="{}", section="range_sensors"):
        if messages:
            self.write(*messages)
        sensor = f"{{topic: /driver, frame: optical, fields: {fields}}}"
        (self.folder / "site.yaml").write_text(f"robots: {{r: {{{section}: {{s: {sensor}}}}}}}")
        return read_bag(
            self.folder / "bag", load_site(self.folder / "site.yaml"), self.problems, None
        ).messages


@pytest.fixture
def new(tmp_path):
    return Driver(tmp_path)


def header(time=STAMP):
    message = blank_message("std_msgs/msg/Header")
    set_header(message, time, "optical")
    return message


def posed(kind, rotation=FACING):
    inner = message = blank_message(f"geometry_msgs/msg/{kind}")
    while hasattr(inner, "pose"):
        inner = inner.pose
    set_pose(inner, Pose(PLACE, rotation))
    return message


def node(new):
    return [new("Node", "uint8 role; uint8 id; float32 dis", 1, 2, 3.5)]


SLOTS = np.array([0, 0, 3.5, 0, 0, 0, 0, 0], np.float32)
TAG_SLOTS = "uint8 id; float32[8] dis_arr"
POZYX = "int32 origin_id; int16 origin_type; int32 destination_id; int32 range"
RANGE_DRIVERS = {
    "LinktrackNodeframe2": lambda new: ("uint8 id; Node[] nodes", 9, node(new)),
    "LinktrackNodeframe3": lambda new: (f"{HEADER}; Node[] nodes", header(), node(new)),
    "LinktrackNodeframe5": lambda new: (f"{HEADER}; Node[] nodes", header(0), node(new)),
    "LinktrackAoaNodeframe0": lambda new: ("uint8 id; Node[] nodes", 9, node(new)),
    "LinktrackTagframe0": lambda _: (TAG_SLOTS, 9, SLOTS),
    "LinktrackAnchorframe0": lambda new: ("uint8 id; Tag[] nodes", 0, [new("Tag", TAG_SLOTS, 9, SLOTS)]),
    "LinktrackNodeframe4": lambda new: ("Tag[] tags", [new("Tag", "uint8 id; Node[] anchors", 9, node(new))]),
    "UWBMeas": lambda new: ("Anchor[] measurements", [new("Anchor", "string id; float64 dist", "2", 3.5)]),
    "BeaconDistance": lambda _: ("uint8 address_hedge; uint8 address_beacon; float64 distance_m", 9, 2, 3.5),
    "RtlsTrackerFrame": lambda new: ("A[] anchors", [new("A", "uint16 id; float64 distance", 2, 3.5)]),
    "LogDataGeneric": lambda _: (f"{HEADER}; float32[] values", header(), SLOTS),
    "PozyxRanging": lambda _: (POZYX, 9, 0, 2, 3500),
    "ESP32S2FTMRanging": lambda _: ("string anchor_id; float32 dist_est", "2", 3.5),
}


@pytest.mark.parametrize("name", RANGE_DRIVERS)
def test_a_ranging_driver_is_recognised_from_its_topic_alone(new, name):
    message = new(name, *RANGE_DRIVERS[name](new))
    time = STAMP if name in ("LinktrackNodeframe3", "LogDataGeneric") else ARRIVAL
    assert new.read(message) == [Range(time, "s", "2", 3.5)]
    assert not new.problems.counts


def test_a_linktrack_aoa_frame_gives_its_angles_unless_the_site_names_the_range_alone(new):
    nodes = [
        new("Node", "uint8 id; float32 dis; float32 angle", *each) for each in ((2, 3.5, -90), (3, 0, 0))
    ]
    ranged = Range(ARRIVAL, "s", "2", 3.5)
    both = new.read(new("LinktrackAoaNodeframe0", "uint8 id; Node[] nodes", 9, nodes))
    assert both == [ranged, Bearing(ARRIVAL, "s", "2", -np.pi / 2)]
    assert new.read(fields="{range: nodes.dis}") == [ranged]


def test_an_unknown_type_of_angles_is_read_by_the_mapping_that_its_error_proposes(new):
    with pytest.raises(InputError, match="angle_unit: deg") as error:
        new.read(new("Direction", "string anchor_id; int16 azimuth; int16 elevation", "A", 90, -45))
    proposal = str(error.value).split("`")[1].removeprefix("fields: ")
    assert new.read(fields=proposal) == [Bearing(ARRIVAL, "s", "A", np.pi / 2, -np.pi / 4)]
    with pytest.raises(InputError, match="for angles, the key is `angle_unit`"):
        new.read(fields="{id: anchor_id, azimuth: azimuth, unit: deg}")


def test_a_sensors_own_topic_may_carry_our_type_for_bearings(new):
    message = blank_message("geometry_msgs/msg/Vector3Stamped")
    message.header, message.vector.y, message.vector.z = header(), 2.0, np.nan
    assert new.read(message) == [Bearing(STAMP, "s", "optical", np.pi / 2)]


def test_a_pozyx_range_that_the_anchor_asked_for(new):
    assert new.read(new("PozyxRanging", POZYX, 2, 1, 9, 3500)) == [Range(ARRIVAL, "s", "2", 3.5)]


def test_a_consoles_frame_holds_several_tags_and_the_site_chooses(new):
    listed = [new("Tag", TAG_SLOTS, 8, SLOTS[::-1].copy()), new("Tag", TAG_SLOTS, 9, SLOTS)]
    assert not new.read(new("LinktrackAnchorframe0", "Tag[] nodes", listed))
    advice = next(iter(new.problems.counts)).split("`")[1].removeprefix("fields: ")
    assert new.read(fields=advice) == [Range(ARRIVAL, "s", "2", 3.5)]


def test_a_crazyflies_difference_is_to_its_second_anchor(new):
    message = new("Tdoa", f"{HEADER}; int32 idA; int32 idB; float64 data", header(), 4, 5, -1.5)
    assert new.read(message) == [RangeDifference(STAMP, "s", "5", "4", -1.5)]


def test_arrays_of_different_lengths_are_not_paired(new):
    message = new("Lists", "uint8[] ids; float32[] ranges", np.uint8([1, 2, 3]), np.float32([4, 5]))
    assert not new.read(message, fields="{id: ids, range: ranges}")
    assert "arrays differ in length" in next(iter(new.problems.counts))


def tags(new, ids, definition, rotation):
    pose = posed("PoseWithCovarianceStamped", rotation)
    definition += "; geometry_msgs/PoseWithCovarianceStamped pose"
    return "Tag[] detections", [new("Tag", definition, each, pose) for each in ids]


MARKER_DRIVERS = {
    "ArucoDetection": lambda new: (
        "M[] markers",
        [new("M", "uint16 marker_id; geometry_msgs/Pose pose", 7, posed("Pose"))],
    ),
    "ArucoMarkers": lambda _: (
        "int64[] marker_ids; geometry_msgs/Pose[] poses",
        np.array([7]),
        [posed("Pose")],
    ),
    "MarkerArray": lambda new: (
        "M[] markers",
        [new("M", "uint32 id; geometry_msgs/PoseWithCovariance pose", 7, posed("PoseWithCovariance"))],
    ),
    "FiducialTransformArray": lambda new: (
        "F[] transforms",
        [new("F", "int32 fiducial_id; geometry_msgs/Transform transform", 7, posed("Transform"))],
    ),
    # To the AprilTag library, a tag that is upright to OpenCV is upside down.
    "AprilTagDetectionArray of Isaac": lambda new: tags(new, [7], "int32 id", np.diag([-1.0, -1, 1])),
    "AprilTagDetectionArray of ROS 1": lambda new: tags(
        new, [np.int32([1, 2]), np.int32([7])], "int32[] id", np.diag([-1.0, 1, -1])
    ),
}


@pytest.mark.parametrize("name", MARKER_DRIVERS)
def test_a_detector_is_recognised_and_its_axes_become_ours(new, name):
    definition, *values = MARKER_DRIVERS[name](new)
    (frame,) = new.read(new(name.split()[0], f"{HEADER}; {definition}", header(), *values), section="cameras")
    (seen,) = frame.sightings
    assert (frame.time, frame.camera, seen.marker) == (STAMP, "s", "7")
    assert np.allclose(seen.position, PLACE)
    assert np.allclose(seen.rotation, FACING)


def unknown_ranges(new):
    definition = "uint16 anchor_id; int32 distance_cm; bool is_valid; float32 rssi"
    links = [new("Link", definition, 4, 250, True, -80), new("Link", definition, 5, 999, False, -99)]
    return new("Report", "uint16 tag_id; Link[] links", 1, links)


def unknown_nested_ranges(new):
    anchors = [
        new("Anchor", "uint32 uid; float32 dis", 4, 2.5),
        new("Anchor", "uint32 uid; float32 dis", 5, 0),
    ]
    return new("Tags", "Tag[] tags", [new("Tag", "uint8 id; Anchor[] anchors", 1, anchors)])


def unknown_differences(new):
    return new("Tdoa", f"{HEADER}; uint8 id_a; uint8 id_b; float32 data", header(), 4, 5, -1.5)


def unknown_link(new):
    return new("Link", "uint16 from_id; uint16 to_id; float32 range", 1, 4, 2.5)


@pytest.mark.parametrize(
    ("make", "listed", "expected"),
    [
        (unknown_ranges, "links[].rssi (float32)", Range(ARRIVAL, "s", "4", 2.5)),
        (unknown_nested_ranges, "tags[].id (uint8)", Range(ARRIVAL, "s", "4", 2.5)),
        (unknown_link, "from_id (uint16)", Range(ARRIVAL, "s", "4", 2.5)),
        (unknown_differences, "header (Header), id_a (uint8)", RangeDifference(STAMP, "s", "4", "5", -1.5)),
    ],
)
def test_an_unknown_type_is_described_and_the_proposed_mapping_works(new, make, listed, expected):
    with pytest.raises(InputError, match=r"/driver: vendor/msg/\w+ is not a known type") as error:
        new.read(make(new))
    assert listed in str(error.value)
    assert new.read(fields=str(error.value).split("`")[1].removeprefix("fields: ")) == [expected]


def test_a_payload_of_bytes_is_not_proposed_as_ranges(new):
    with pytest.raises(InputError, match="say where the `id` and the `range` or `azimuth` are"):
        new.read(new("Packet", "uint8 id; uint8[] data", 1, np.uint8([1, 2])))


def test_a_site_without_the_topic_is_told_which_one_can_be_read(new, tmp_path):
    new.write(new("UWBMeas", *RANGE_DRIVERS["UWBMeas"](new)))
    (tmp_path / "site.yaml").write_text("robots: {r: {range_sensors: {s: }}}")
    with pytest.raises(InputError, match="set `topic` in the site file, perhaps to '/driver'"):
        read_bag(tmp_path / "bag", load_site(tmp_path / "site.yaml"), Problems(), None)


def test_an_unknown_detector_is_mapped_too(new):
    point = posed("Pose").position
    with pytest.raises(InputError, match=r"`fields: \{id: label_id, pose: centre\}`"):
        new.read(new("Blob", "string label_id; geometry_msgs/Point centre", "door", point), section="cameras")
    (frame,) = new.read(fields="{id: label_id, pose: centre, unit: cm}", section="cameras")
    (seen,) = frame.sightings
    assert (frame.time, frame.camera, seen.marker, seen.rotation) == (ARRIVAL, "s", "door", None)
    assert np.allclose(seen.position, PLACE / 100)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("{id: links.anchor_id, range: links.distance_cm, unit: MM}", [("4", 0.25), ("5", 0.999)]),
        ("{range: links.distance_cm, valid: links.is_valid == false}", [("1", 999)]),
        ("{id: tag_id, range: 'links[1].distance_cm'}", [("1", 999)]),
        ("{range: links.distance_cm, valid: tag_id == 1 and links.is_valid}", [("0", 250)]),
    ],
)
def test_paths(new, fields, expected):
    assert [(m.beacon, m.distance) for m in new.read(unknown_ranges(new), fields=fields)] == expected


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ("{range: links.distance}", r"fields.range.*did you mean 'links\[\].distance_cm'"),
        ("{range: links}", "is a vendor/Link; it must be a number"),
        ("{range: links[].distance_cm}", "site.yaml:1: .* a path needs quotes"),
        ("{range: a, unit: yards}", "site.yaml:1: .*unit cannot be 'yards'"),
        ("{id: a, difference: b}", "needs all of 'id', 'reference' and 'difference'"),
    ],
)
def test_a_wrong_mapping_is_named(new, fields, complaint):
    with pytest.raises(InputError, match=complaint):
        new.read(unknown_ranges(new), fields=fields)


def test_two_radios_on_one_topic_are_not_mixed(new):
    definition = RANGE_DRIVERS["BeaconDistance"](new)[0]
    messages = [new("BeaconDistance", definition, hedge, 2, float(hedge)) for hedge in (8, 9)]
    assert [m.distance for m in new.read(*messages)] == [8]
    assert "`fields: {valid: address_hedge == 9}`" in next(iter(new.problems.counts))
    assert [m.distance for m in new.read(fields="{valid: address_hedge == 9}")] == [9]


def test_a_bag_without_definitions_takes_them_from_msg_files(new, tmp_path, monkeypatch):
    new.write(new("UWBMeas", *RANGE_DRIVERS["UWBMeas"](new)))
    with closing(sqlite3.connect(tmp_path / "bag/bag.db3", isolation_level=None)) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    with pytest.raises(InputError, match=r"put UWBMeas\.msg beside the bag"):
        new.read()
    (tmp_path / "bag/UWBMeas.msg").write_text("Anchor[] measurements\n")
    (tmp_path / "share/vendor/msg").mkdir(parents=True)
    (tmp_path / "share/vendor/msg/Anchor.msg").write_text("string id\nfloat64 dist  # metres\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert new.read() == [Range(ARRIVAL, "s", "2", 3.5)]


def test_rclpys_spelling_of_types_is_understood():
    pytest.importorskip("rclpy")

    def fields_of(kind):
        module, _, name = kind.replace("/", ".").rpartition(".")
        return getattr(importlib.import_module(module), name).get_fields_and_field_types()

    fields = all_fields("nav_msgs/msg/Path", fields_of)
    assert fields["poses[].header.stamp"] == "builtin_interfaces/Time"
    spelled = {"a": "float[8]", "b": "sequence<string<5>, 3>", "c": "string<9>"}
    assert all_fields("", lambda _: spelled) == {"a[]": "float", "b[]": "string", "c": "string"}


def test_a_labs_own_bag_gives_what_its_csv_files_hold(data, tmp_path):
    text = (data / "labs/isas-1/site-imu.yaml").read_text()
    for name, topic in (("radio", "/rtls_flares"), ("imu", "/waveshare_sense_hat_b")):
        text = text.replace(f" {name}:\n", f" {name}:\n        topic: {topic}\n")
    (tmp_path / "site.yaml").write_text(text)
    found = read_bag(
        data / "bags/isas", load_site(tmp_path / "site.yaml"), problems := Problems(), None
    ).messages
    expected = read_csv_folder(data / "labs/isas-1").messages

    def columns(messages):
        ranges = [(m.time, int(m.beacon), m.distance) for m in messages if isinstance(m, Range)]
        return ranges, [
            (m.time, *m.acceleration, *m.angular_velocity) for m in messages if not isinstance(m, Range)
        ]

    for ours, theirs in zip(columns(found), columns(expected), strict=True):
        assert np.allclose(ours, theirs, rtol=0, atol=1e-3)
    assert not problems.counts


def test_a_crazyflies_slots_are_named_by_the_site_and_its_held_distances_count_once(new):
    blocks = [
        new("LogDataGeneric", f"{HEADER}; float32[] values", header(time), np.float32(values))
        for time, values in [(49.0, [1, 2]), (49.5, [1.5, 2])]
    ]
    new.write(*blocks)
    text = "robots: {r: {range_sensors: {s: {beacon_topics: {0: /low, 5: /driver, 4: /driver}}}}}"
    (new.folder / "site.yaml").write_text(text)
    messages = read_bag(new.folder / "bag", load_site(new.folder / "site.yaml"), new.problems, None).messages
    assert messages == [Range(49.0, "s", "5", 1), Range(49.0, "s", "4", 2), Range(49.5, "s", "5", 1.5)]


@pytest.mark.parametrize(
    ("frame", "refused"),
    [("usb_cam", False), ("base", True), ("/r/odom", True), ("map", True), ("chassis", True)],
)
def test_markers_in_a_frame_that_is_no_cameras_are_refused(new, frame, refused):
    definition, *values = MARKER_DRIVERS["ArucoDetection"](new)
    (stamped := header()).frame_id = frame
    new.write(new("ArucoDetection", f"{HEADER}; {definition}", stamped, *values))
    text = "robots: {r: {base_frame: chassis, cameras: {s: {topic: /driver, orientation: [0, 0, 0, 1]}}}}"
    (new.folder / "site.yaml").write_text(text)
    messages = read_bag(new.folder / "bag", load_site(new.folder / "site.yaml"), new.problems, None).messages
    assert (not messages) == any("reference_frame" in reason for reason in new.problems.counts) == refused
