import numpy as np
import pytest

from hybridloc_ros.sensors.linktrack import LinkTrack


def framed(kind, body):
    start = bytes([0x55, kind]) + (len(body) + 5).to_bytes(2, "little") + body
    return start + bytes([sum(start) % 256])


def node_frame3(*neighbours):
    blocks = (
        bytes([role, name]) + mm.to_bytes(3, "little", signed=True) + b"\x55\x05"
        for role, name, mm in neighbours
    )
    return framed(0x05, bytes(16) + bytes([len(neighbours)]) + b"".join(blocks))


GOOD = node_frame3((1, 7, 2500), (3, 8, 1000), (1, 0x55, 70_000))
RANGES = [("7", 2.5), ("85", 70.0)]  # and none to the console


def read(stream, chunk=10_000):
    device = LinkTrack()
    return [
        r[:2] for i in range(0, len(stream), chunk) for r in device.feed(stream[i : i + chunk])
    ], device.counts


def test_the_samples_however_they_are_chunked(data):
    stream = bytes.fromhex((data / "serial/linktrack.hex").read_text())
    ranges = [2.850, 6.051, 7.304, 5.350] * 2 + [3.125, 5.539, 6.861, 4.684, 3.179, 5.548, 6.728, 4.651]
    for chunk in range(1, len(stream) + 1):
        assert read(stream, chunk) == (list(zip("0123" * 4, ranges, strict=True)), {"ranges": 16})


def test_a_cut_or_garbled_frame_is_counted_and_spares_the_next():
    for index in range(1, len(GOOD)):
        garbled = GOOD[:index] + bytes([GOOD[index] ^ 0x10]) + GOOD[index + 1 :]
        for bad in (GOOD[:index], garbled):
            assert read(GOOD + bad + GOOD, 5) == (RANGES * 2, {"ranges": 4, "damaged": 1})


@pytest.mark.parametrize("other", [framed(0x02, GOOD), (b"\x55\x00" + GOOD).ljust(895) + b"\xee"])
def test_other_frames_are_skipped_whole(other):
    assert read(other + GOOD) == (RANGES, {"ranges": 2, "other frames": 1})


def test_impossible_ranges_are_counted():
    assert read(node_frame3((1, 0, -4_500_000), (1, 1, 0), (1, 2, 900_000))) == ([], {"out of range": 3})


def test_noise_gives_no_range_and_loses_none():
    assert read(np.random.default_rng(0).bytes(50_000) + GOOD * 200, 64)[0] == RANGES * 200


def test_neighbours_that_are_nodes_or_tags_give_ranges_between_robots():
    assert read(node_frame3((0, 7, 2500), (2, 8, 1000))) == ([("7", 2.5), ("8", 1.0)], {"ranges": 2})
