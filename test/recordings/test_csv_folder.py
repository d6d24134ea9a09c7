import shutil
from pathlib import Path

import numpy as np
import pytest

from hybridloc_ros.errors import InputError
from hybridloc_ros.measurements import MarkerFrame, Odometry, Range, RangeDifference
from hybridloc_ros.recordings.csv_folder import read_csv_folder, write_csv_folder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.recordings.tum import read_tum

V1 = Path(__file__).parents[1] / "fixtures/v1"
CLEAN = "time,sensor,beacon,range\n1.5,radio,007,2.25\n2.5,radio,1E3,3.5\n"
EXPECTED = [Range(1.5, "radio", "007", 2.25), Range(2.5, "radio", "1E3", 3.5)]


def ranges(folder, text, encoding="utf-8"):
    (folder / "ranges.csv").write_bytes(text.encode(encoding))
    return read_csv_folder(folder).messages


def test_a_version_1_recording_opens_whole():
    recording = read_csv_folder(V1)
    by_kind = {
        kind: [m for m in recording.messages if isinstance(m, kind)]
        for kind in (Range, MarkerFrame, Odometry)
    }
    assert [len(messages) for messages in by_kind.values()] == [5, 2, 2]
    assert by_kind[Range][0] == Range(10.0, "007", "0017", 3.2641)
    posed, bare = (frame.sightings[0] for frame in by_kind[MarkerFrame])
    assert (posed.rotation.diagonal().tolist(), bare.rotation, *bare.position) == (
        [1, -1, -1],
        None,
        -0.9,
        -0.85,
        4.3,
    )
    assert by_kind[Odometry][1].pose.quaternion == pytest.approx([0, 0, 0.6, 0.8])
    assert recording.truth["rover"].shape == (3, 8)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        ("Hall, run 3\n\n" + CLEAN.replace("time,sensor", "TIME , Sensor").replace("\n", "\n,,,\n"), "utf-8"),
        ('note,range,beacon,sensor,time\n"a, b",3.5, 1E3 ,radio,2.5\n,"2,25",007,radio,1.5', "utf-8"),
    ],
)
def test_as_people_save_it(tmp_path, text, encoding):
    assert ranges(tmp_path, text, encoding) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("range\n", "distance\n", "ranges.csv:1: the header lacks 'range'"),
        ("2.25", "2,25", "ranges.csv:2: has more values than the header"),
        ("3.5", "3.5 m", "ranges.csv:3: 'range' must be a plain number"),
        ("1.5", "#VALUE!", "ranges.csv:2: 'time' must be a plain number"),
        ("1E3,3.5", "", "ranges.csv:3: 'beacon' is empty"),
        ("1.5", "1700000000000000000", "ranges.csv:2: .*not milli- or nanoseconds"),
        ("radio", "r\xe4dio", "ranges.csv:2: not UTF-8"),
    ],
)
def test_a_slip_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        ranges(tmp_path, CLEAN.replace(old, new), "latin-1")


def test_ids_saved_as_real_numbers_or_with_loose_accents(tmp_path):
    assert ranges(tmp_path, "time,sensor,beacon,range\n1,e\u0301,12.0,2") == [Range(1.0, "\xe9", "12", 2.0)]


def test_ids_that_look_like_formulas_stay_text(tmp_path):
    messages = [
        Range(float(time), "=SUM(A1)", beacon, 1.0)
        for time, beacon in enumerate(["-5", "@x", "'=y", "'z", "a,b"])
    ]
    write_csv_folder(tmp_path, Recording(messages))
    assert "0.0,'=SUM(A1),'-5,1.0" in (tmp_path / "ranges.csv").read_text()
    assert read_csv_folder(tmp_path).messages == messages


@pytest.mark.parametrize("form", ["{}", "# a comment\n\n{}", "time x y z qx qy qz qw\n{}"])
@pytest.mark.parametrize("marks", [(" ", "."), ("\t", ","), (",", "."), (";", ","), (", ", ".")])
def test_tum_forms(tmp_path, form, marks):
    rows = "2.5 1 2 3 0 0 0 1\n1.5 0.25 2 3 0 0 0 1\n".replace(".", marks[1]).replace(" ", marks[0])
    (tmp_path / "a.tum").write_text(form.format(rows))
    assert np.array_equal(read_tum(tmp_path / "a.tum")[:, :2], [[1.5, 0.25], [2.5, 1]])


@pytest.mark.parametrize(
    "text",
    [
        "# timestamp[s] tx ty tz qw qx qy qz\n9 1 2 3 0.8 0 0 0.6",
        '"x","y","z","q_x","q_y","q_z","q_w","Time"\n"1","2","3","0","0","0.6","0.8","9"',
        "# x is east and y north\n9 1 2 3 0 0 0.6 0.8",
    ],
)
def test_a_tum_files_header_gives_the_order_of_its_columns(tmp_path, text):
    (tmp_path / "a.tum").write_text(text)
    assert read_tum(tmp_path / "a.tum").tolist() == [[9, 1, 2, 3, 0, 0, 0.6, 0.8]]


def test_a_bad_quaternion_is_named(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "copy")
    (folder / "odometry.csv").write_text((V1 / "odometry.csv").read_text().replace("0.6,0.8\n11", "0,0\n11"))
    with pytest.raises(InputError, match=r"odometry.csv:2: .* length 1"):
        read_csv_folder(folder)


def test_imu_samples_and_range_differences_are_read_and_written(tmp_path):
    (tmp_path / "imu.csv").write_text("time,imu,wx,wy,wz,ax,ay,az\n2,chip,4,5,6,1,2,9.5\n")
    (tmp_path / "range_differences.csv").write_text(
        "time,sensor,beacon,reference,difference\n1,radio,5,04,-2.5\n"
    )
    write_csv_folder(tmp_path / "again", read_csv_folder(tmp_path))
    difference, sample = read_csv_folder(tmp_path / "again").messages
    assert difference == RangeDifference(1.0, "radio", "5", "04", -2.5)
    assert (sample.time, sample.imu, *sample.acceleration, *sample.angular_velocity) == (
        2,
        "chip",
        1,
        2,
        9.5,
        4,
        5,
        6,
    )


def test_long_files_are_merged_in_time_order_and_can_be_read_twice(tmp_path):
    times = np.random.default_rng(0).permutation(6000)
    rows = "".join(f"{time},cam,{marker},{time},0,1\n" for marker in "ab" for time in times[:1000])
    (tmp_path / "markers.csv").write_text("time,camera,marker,x,y,z\n" + rows)
    text = "time,sensor,beacon,range\n" + "".join(
        f"{time},radio,b{time % 7},{time}\n" for time in times[1000:]
    )
    messages = ranges(tmp_path, text)
    assert [m.time for m in messages] == [m.time for m in messages] == list(range(6000))
    assert (messages[-1].time, [m.time for m in messages[10:13]]) == (5999, [10, 11, 12])
    for m in messages:
        if isinstance(m, Range):
            assert m == Range(m.time, "radio", f"b{m.time % 7:.0f}", m.time)
        else:
            assert [(s.marker, s.position[0]) for s in m.sightings] == [("a", m.time), ("b", m.time)]
    with pytest.raises(InputError, match=r"ranges.csv:5002: 'range' must be"):
        ranges(tmp_path, text + "1,radio,b,far")
