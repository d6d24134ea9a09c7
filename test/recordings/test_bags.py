import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.convert import convert
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.kinds import RANGE
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import (
    ImuSample,
    MarkerFrame,
    Odometry,
    Range,
    RangeDifference,
    StampedTransform,
    StaticTransform,
)
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.messages.encoding import Encoder
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_reader import read_bag
from hybridloc_ros.recordings.bag_routes import Routes
from hybridloc_ros.recordings.bag_writer import Entry, blank_message, write_bag, write_entries
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.sensors.aruco import MarkerDetector
from hybridloc_ros.simulation.convoy import convoy
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.description import Beacon, Camera, Imu, RangeSensor, Robot, Site
from hybridloc_ros.site.transform_tree import TransformTree

encode = Encoder(blank_message)


def read(path, site, problems=None, dictionary="DICT_4X4_50"):
    return read_bag(path, site, problems or Problems(), lambda: MarkerDetector(dictionary, 0.14)).messages


def entry(topic, message, recorded=1.0):
    data = get_typestore(Stores.ROS2_JAZZY).serialize_cdr(message, message.__msgtype__)
    return Entry(recorded, topic, message.__msgtype__, bytes(data))


def ranges_in(messages):
    return [
        (round(m.time, 6), m.sensor, m.beacon, round(m.distance, 4)) for m in messages if isinstance(m, Range)
    ]


@pytest.fixture
def bag(tmp_path):
    room = Room()
    recording = Recording([room.calibration, *room.measurements(20)])
    write_bag(tmp_path / "bag", recording, room.site)
    return tmp_path / "bag", room.site, ranges_in(recording.messages)


@pytest.mark.parametrize(
    ("name", "storage", "compress", "mode"),
    [
        ("a", "sqlite3", None, "file"),
        ("b", "sqlite3", "zstd", "file"),
        ("c", "mcap", "zstd", "message"),
        ("d.bag", "mcap", "lz4", "file"),
    ],
)
def test_other_storages_and_compression(bag, tmp_path, name, storage, compress, mode):
    path, site, expected = bag
    convert([path], tmp_path / name, storage, 8, compress, mode, None, None, [], [], [], [])
    assert ranges_in(read(tmp_path / name, site)) == expected


def test_a_split_bag_without_metadata(bag, tmp_path):
    path, site, expected = bag
    (path / "metadata.yaml").unlink()
    write_bag(tmp_path / "more", Recording([Range(30.0, "listener", "x", 1.0)]), site)
    (tmp_path / "more/more.mcap").rename(path / "bag_1.mcap")
    assert ranges_in(read(path, site)) == [*expected, (30.0, "listener", "x", 1.0)]


@pytest.mark.parametrize("tail", [b"", bytes(4096)], ids=["short", "zeros"])
@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("metadata", [True, False])
def test_a_bag_cut_off_by_a_power_loss_gives_what_it_holds(bag, tmp_path, storage, metadata, tail):
    path, site, expected = bag
    convert([path], tmp_path / "cut", storage, 8, None, "file", None, None, [], [], [], [])
    file = max((tmp_path / "cut").iterdir(), key=lambda file: file.stat().st_size)
    file.write_bytes(damaged := file.read_bytes()[: file.stat().st_size * 2 // 3] + tail)
    if not metadata:
        (file.parent / "metadata.yaml").unlink()
    found = ranges_in(read(file.parent, site, problems := Problems()))
    assert len(found) > len(expected) / 2
    assert found == expected[: len(found)]
    assert f"{file}: was cut off; what it still holds is used" in problems.counts
    assert file.read_bytes() == damaged


def test_whole_compressed_chunks_survive_the_loss_of_the_index(bag, tmp_path):
    path, site, expected = bag
    convert([path], tmp_path / "cut", "mcap", 8, "zstd", "storage", None, None, [], [], [], [])
    file = tmp_path / "cut/cut.mcap"
    file.write_bytes(file.read_bytes()[:-100])
    assert ranges_in(read(file, site)) == expected


@pytest.mark.parametrize("short_by", [1, 4, 2000])
@pytest.mark.parametrize("zeros", [False, True])
def test_a_row_across_the_cut_of_a_database_is_left_out(tmp_path, short_by, zeros):
    site, readings = Room().site, [Range(1 + n / 8, "listener", "x", 1.1 + n / 1000) for n in range(600)]
    write_bag(tmp_path / "bag", Recording(readings), site)
    convert([tmp_path / "bag"], tmp_path / "db", "sqlite3", 8, None, "file", None, None, [], [], [], [])
    whole, sizes = (tmp_path / "db/db.db3").read_bytes(), set()
    for pages in range(zeros, 8):
        kept = whole[: -4096 * pages - short_by]
        (tmp_path / "cut.db3").write_bytes(kept.ljust(len(whole) * zeros, b"\0"))
        found = ranges_in(read(tmp_path / "cut.db3", site))
        assert found == ranges_in(readings)[: len(found)]
        sizes.add(len(found))
    assert len(sizes) > 3


@pytest.mark.parametrize("metadata", [True, False])
def test_rows_that_were_still_in_the_write_ahead_log_are_read(bag, tmp_path, metadata):
    path, site, expected = bag
    convert([path], tmp_path / "live", "sqlite3", 8, None, "file", None, None, [], [], [], [])
    if not metadata:
        (tmp_path / "live/metadata.yaml").unlink()
    with closing(sqlite3.connect(tmp_path / "live/live.db3", isolation_level=None)) as recorder:
        recorder.executescript("CREATE TEMP TABLE kept AS SELECT * FROM messages; DELETE FROM messages")
        recorder.executescript("PRAGMA journal_mode = WAL; INSERT INTO messages SELECT * FROM kept")
        shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    assert ranges_in(read(tmp_path / "crashed", site)) == expected
    (tmp_path / "live/live.db3-wal").touch()  # as a reader leaves it
    assert ranges_in(read(tmp_path / "live", site, problems := Problems())) == expected
    assert not problems.counts


@pytest.mark.parametrize(
    ("name", "reason"),
    [("bag_1.mcap", "record it again"), ("bag_1.mcap.zstd", "zstd -d"), ("b.bag.active", "rosbag reindex")],
)
def test_a_file_that_cannot_be_read_is_named_and_spares_the_rest(bag, name, reason):
    path, site, expected = bag
    (path / "metadata.yaml").unlink()
    (path / name).touch()
    assert ranges_in(read(path, site, problems := Problems())) == expected
    assert [name in text and reason in text for text in problems.counts] == [True]
    with pytest.raises(InputError, match=reason):
        read(path / name, site)


def test_compressed_messages_without_metadata_get_their_mend(bag, tmp_path):
    path, site, _ = bag
    convert([path], tmp_path / "packed", "mcap", 8, "zstd", "message", None, None, [], [], [], [])
    (tmp_path / "packed/metadata.yaml").unlink()
    with pytest.raises(InputError, match="compression_mode: message"):
        read(tmp_path / "packed", site)


@pytest.mark.parametrize(
    ("stamp", "pace", "warning"),
    [
        (lambda time: time + 37, 1, "/odom are over 2 s ahead of those on /ranges"),
        (lambda _: 0.0, 1, "/odom: the stamps are zero"),
        (lambda time: time, 0.5, None),
    ],
    ids=["ahead", "zero", "a slow simulator"],
)
def test_a_topic_on_another_clock_or_on_none_is_named(tmp_path, stamp, pace, warning):
    entries = [entry("/ranges", encode.range(Range(t, "", "x", 2.0)), 1e9 + t / pace) for t in range(20)]
    entries += [
        entry("/odom", encode.odometry(stamp(t), "odom", "", Pose()), 1e9 + t / pace) for t in range(9)
    ]
    write_entries(tmp_path / "bag", entries)
    site = Site({}, {}, {"r": Robot({"radio": RangeSensor()})})
    assert len(read(tmp_path / "bag", site, problems := Problems())) == 29
    assert [warning in reason for reason in problems.counts] == ([True] if warning else [])


def test_a_team_goes_by_namespace(tmp_path):
    rooms = convoy()
    recording = Recording([m for room in rooms for m in room.measurements(3)])
    write_bag(tmp_path / "bag", recording, rooms[0].site)
    assert sorted(ranges_in(read(tmp_path / "bag", rooms[0].site))) == sorted(ranges_in(recording.messages))


def test_apriltag_ros_on_tf_is_a_drop_in_source(tmp_path):
    tag = Pose.of([0, 0, 2], [1, 0, 0, 0])
    links = [
        ("odom", "base_link", Pose()),
        ("optical", "tag36h11:5", tag),
        ("optical", "marker_6", Pose(tag.position)),
    ]
    write_entries(tmp_path / "bag", [entry("/tf", encode.transforms(1.0, links))])
    site = Site({}, {}, {"r": Robot(cameras={"front": Camera(Pose(), topic="/tf")})})
    frame, link = read(tmp_path / "bag", site)
    assert (link.parent, link.child) == ("odom", "base_link")
    assert np.allclose(frame.sightings[0].rotation, tag.rotation)  # as stored sites expect
    site.robots["r"].cameras["front"].fields["axes"] = "apriltag_ros"
    assert np.allclose(read(tmp_path / "bag", site)[0].sightings[0].rotation, np.diag([-1, 1, -1]))
    assert [(frame.camera, s.marker, s.rotation is None) for s in frame.sightings] == [
        ("front", "5", False),
        ("front", "6", True),
    ]


def test_odometry_comes_from_beside_the_sensors_and_what_is_missing_is_named(tmp_path):
    entries = [
        entry(f"/{name}/odom", encode.odometry(1.0, "odom", "base_link", Pose(np.full(3, x))))
        for name, x in (("a", 1), ("b", 2))
    ]
    entries += [
        entry("/b/ranges", encode.range(Range(1.0, "", "x", 2.0))),
        entry("/b/truth", encode.pose(1.0, "map", Pose(np.full(3, np.nan)))),
    ]
    write_entries(tmp_path / "bag", entries)
    messages = read(tmp_path / "bag", Room().site, problems := Problems())
    assert [m.pose.position[0] for m in messages if not isinstance(m, Range)] == [2]
    assert sorted(problems.counts) == [
        "/b/truth: a true pose is not a number, and is left out",
        "the bag has no topic 'markers' for robot 'robot'; was it recorded?",
    ]


def test_a_stereo_bag_needs_the_cameras_frame():
    kinds = {"image": "sensor_msgs/msg/Image", "camera_info": "sensor_msgs/msg/CameraInfo"}
    with pytest.raises(InputError, match="/left/image and /right/image; set the camera's `frame`"):
        Routes(
            {f"/{side}/{name}": kind for side in ("left", "right") for name, kind in kinds.items()},
            Room().site,
            MarkerDetector,
            lambda _: {},
        )


def test_topics_that_do_not_match_are_listed(tmp_path):
    ranges = entry("/uwb/distance", encode.range(Range(1.0, "", "a", 2.0)))
    write_entries(tmp_path / "bag", [ranges, entry("/tf_static", encode.transforms(1.0, []))])
    with pytest.raises(InputError, match=r"set `topic` in the site file.*/uwb/distance"):
        read(tmp_path / "bag", Room().site)
    assert (
        RANGE.topic(Robot({"1st radio": RangeSensor(), "b": RangeSensor()}), "1st radio")
        == "ranges/n1st_radio"
    )


@pytest.mark.parametrize(("name", "count"), [("test1", 250), ("over_parallel.bag", 634)])
def test_real_bags_with_a_topic_per_beacon_and_no_variance(data, name, count):
    radio = RangeSensor(beacon_topics={"five": "/uwb/tof/n_1/n_5/distance"})
    messages = read(data / "bags/tiers" / name, Site({}, {}, {"r": Robot({"one": radio})}))
    assert len(messages) == count
    assert {(m.sensor, m.beacon) for m in messages} == {("one", "five")}
    assert 1 < np.median([m.distance for m in messages]) < 10


def test_a_real_bag_of_compressed_images(data):
    site = Site({}, {}, {"r": Robot(cameras={"up": Camera(Pose())})})
    (frame,) = read(data / "bags/fiducials/aruco_images.bag", site, dictionary="DICT_5X5_1000")
    assert isinstance(frame, MarkerFrame)
    assert (frame.camera, len(frame.sightings)) == ("up", 7)


def test_imu_samples_differences_and_twists_survive_a_bag_that_has_a_whole_tf_tree(tmp_path):
    radio, chip = RangeSensor(Pose(np.array([0, 0, 0.3]))), Imu(Pose(np.array([0.1, 0, 0])), "imu_link")
    site = Site({}, {}, {"r": Robot({"radio": radio}, imus={"chip": chip})})
    written = [
        RangeDifference(1.0, "radio", "A", "B", -1.5),
        ImuSample(2.0, "chip", np.array([1, 2, 9.0]), np.array([4, 5, 6.0])),
        Odometry(3.0, "r", Pose(np.array([7.0, 0, 0])), twist=(1, 0, 0, 0, 0, 0.5)),
    ]
    write_bag(tmp_path / "bag", Recording(written), site)
    *mounts, difference, sample, odometry, link = read(tmp_path / "bag", site, problems := Problems())
    assert (difference, odometry.twist, problems.counts) == (written[0], written[2].twist, {})
    assert (sample.time, sample.imu, *sample.acceleration, *sample.angular_velocity) == (
        2,
        "chip",
        1,
        2,
        9,
        4,
        5,
        6,
    )
    tree = TransformTree()
    for each in (*mounts, StaticTransform(link.parent, link.child, link.parent_from_child)):
        tree.add(each)
    assert tree.lookup("odom", "radio").position.tolist() == [7, 0, 0.3]
    assert tree.lookup("odom", "imu_link").position.tolist() == [7.1, 0, 0]


def test_a_range_follows_its_messages_text():
    message = encode.range(Range(1.0, "s", "A", 2.0, variance=0.25))
    assert decoding.ranges(message, "s", None) == [Range(1.0, "s", "A", 2.0, variance=0.25)]
    assert message.min_range <= message.range <= message.max_range
    for nothing in (np.inf, -np.inf):
        message.range = nothing
        assert decoding.ranges(message, "s", None) == []


@pytest.mark.parametrize(
    ("variance", "sigma"), [(0, 0.1), (1e-6, 0.1), (0.25, 0.5), (np.nan, 0.1), (-1, 0.1)]
)
def test_a_drivers_variance_widens_its_reading_where_it_is_above_the_sites_and_no_prior(variance, sigma):
    site = Site({"A": Beacon(np.zeros(3))}, {}, {"r": Robot({"s": RangeSensor(sigma=0.1)})})
    (reading,) = decoding.ranges(encode.range(Range(1.0, "s", "A", 2.0, variance)), "s", None)
    (stated,), (usual,) = map(Scene(site).observations, (reading, Range(1.0, "s", "A", 2.0)))
    (factor,) = stated.factors
    assert factor([stated]).sigmas.item() == pytest.approx(sigma)
    assert factor.variables(stated) == factor.variables(usual)


@pytest.mark.parametrize(
    ("distribution", "defined"),
    [(Stores.ROS2_HUMBLE, False), (Stores.ROS2_HUMBLE, True), (Stores.ROS2_JAZZY, True)],
)
def test_ranges_are_read_with_or_without_a_variance_field(tmp_path, distribution, defined):
    store, whole = get_typestore(distribution), encode.range(Range(1.0, "", "A", 2.0))
    message = store.types[topics.RANGE](
        *(getattr(whole, name) for name, _ in store.fielddefs[topics.RANGE][1])
    )
    with Writer(tmp_path / "bag", version=8) as bag:
        topic = bag.add_connection("/ranges", topics.RANGE, typestore=store)
        bag.write(topic, 10**9, store.serialize_cdr(message, topics.RANGE))
    if not defined:  # as sqlite3 bags were before Iron
        with closing(sqlite3.connect(tmp_path / "bag/bag.db3", isolation_level=None)) as database:
            database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    assert read(tmp_path / "bag", Site({}, {}, {"r": Robot({"s": RangeSensor()})})) == [
        Range(1.0, "s", "A", 2.0)
    ]


def test_odometry_with_a_twist_alone_may_have_a_zero_quaternion():
    message = encode.odometry(1.0, "odom", "base_link", Pose(), (0.5, 0, 0, 0, 0, 0.2))
    message.pose.pose.orientation.w = 0.0
    (odometry,) = decoding.odometry(message, "r")
    assert (odometry.twist, odometry.pose.rotation.trace()) == ((0.5, 0, 0, 0, 0, 0.2), 3)


def own_tree(robot, height):
    moving = [("odom", "base_link", Pose()), ("base_link", "wheel", Pose()), ("base_link", "mast", Pose())]
    return [
        entry(
            f"/{robot}/tf_static",
            encode.transforms(0.5, [("mast", "tag", Pose(np.array([0, 0, height])))]),
            0.5,
        ),
        entry(f"/{robot}/tf", encode.transforms(1.0, moving)),
        entry(f"/{robot}/odom", encode.odometry(1.0, "odom", "base_link", Pose())),
        entry(f"/{robot}/ranges", encode.range(Range(1.0, "", "x", 2.0))),
    ]


def test_tf_is_read_from_the_robots_namespace_without_the_links_that_do_not_matter(tmp_path):
    write_entries(tmp_path / "bag", own_tree("a", 1.0) + own_tree("b", 2.0))
    site = Site({}, {}, {"r": Robot({"radio": RangeSensor(None, "tag", topic="/b/ranges")})})
    mount, *others = read(tmp_path / "bag", site)
    assert mount.parent_from_child.position[2] == 2
    assert [m.child for m in others if isinstance(m, StampedTransform)] == ["base_link", "mast"]


def test_teammates_with_the_same_frame_names_are_kept_apart(tmp_path):
    write_entries(tmp_path / "bag", own_tree("a", 1.0) + own_tree("b", 2.0))
    robots = {n: Robot({n: RangeSensor(None, f"{n}/tag")}, base_frame=f"{n}/base_link") for n in "ab"}
    messages = read(tmp_path / "bag", Site({}, {}, robots), problems := Problems())
    assert [(m.child, m.parent_from_child.position[2]) for m in messages[:2]] == [("a/tag", 1), ("b/tag", 2)]
    assert [m.frame for m in messages if isinstance(m, Odometry)] == ["a/base_link", "b/base_link"]
    assert not problems.counts
