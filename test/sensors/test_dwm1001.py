import numpy as np
import pytest

from hybridloc_ros.sensors.dwm1001 import Dwm1001
from hybridloc_ros.simulation.dwm1001_tag import SimulatedTag

LEC = b"DIST,2,AN0,0A1B,1.00,-2.00,2.50,3.25,AN1,1E10,0.00,0.00,2.50,14.07,POS,1.00,1.00,0.30,80"
LES = b"0A1B[1.00,-2.00,2.50]=3.25 1E10[0.00,0.00,2.50,100]=14.07 le_us=900 est[1.00,1.00,0.30,80]"
LEAPS_LEC = (
    b"POS,1.00,1.00,0.30,80,MEAS,2,AN0,0A1B,1.00,-2.00,2.50,100,3.25,AN1,1E10,0.00,0.00,2.50,100,14.07"
)
LEAPS_LES = b"POS[1.00,1.00,-0.30,80] 0A1B[1.00,-2.00,2.50,100]=3.25 1E10[0.00,0.00,2.50,100]=14.07"
LEAPS_LONG = (
    b"TS=165449250 DIFF=98310 SEAT=0 LE=1 MOV=0 POS[1.00,1.00,0.30,80]{0.25,0.01,0.06,R95=1.09} "
    b"0A1B[1.00,-2.00,2.50,100]=3.25{0.01} 1E10[0.00,0.00,2.50,100]=14.07{0.09}"
)
RANGES = {"0A1B": 3.25, "1E10": 14.07}


def read(stream, chunk=10_000, device=None):
    device = device or Dwm1001()
    return [r[:2] for i in range(0, len(stream), chunk) for r in device.feed(stream[i : i + chunk])]


def test_the_samples_however_they_are_chunked(data):
    stream = b"".join(
        (data / "serial" / name).read_bytes() for name in ("dwm1001.txt", "dwm1001-damaged.txt")
    )
    anchors = "022E 9280 DCAE 5431 2F2F 2C9D 2ED0 2BA2 2F2F 2ED0 2BA2 022E 9280 DCAE 5431"
    ranges = [3.44, 5.68, 7.76, 8.73, 2.21, 2.39, 2.19, 2.56, 2.20, 2.23, 3.13, 3.38, 5.49, 7.73, 9.01]
    for chunk in range(1, len(stream) + 1):
        device = Dwm1001()
        assert read(stream, chunk, device) == list(zip(anchors.split(), ranges, strict=True))
        assert device.counts == {"ranges": 15, "replies": 1, "damaged": 1}


@pytest.mark.parametrize(
    "line",
    [
        LEC,
        LES,
        LEC.split(b",POS")[0],
        b"dwm> " + LEC,
        b"leaps> " + LES,
        b"leaps> " + LEAPS_LEC,
        LEAPS_LES,
        LEAPS_LONG,
    ],
)
def test_report_forms(line):
    assert read(line + b"\r\n") == list(RANGES.items())


@pytest.mark.parametrize("line", [LEC, LES, LEAPS_LEC, LEAPS_LES])
def test_a_cut_line_gives_no_false_range_and_spares_the_next(line):
    rng = np.random.default_rng(0)
    for cut in range(len(line)):
        for noise in (b"", bytes(rng.integers(128, 256, 3).tolist())):
            readings = read(line[:cut] + noise + b"\r\n" + line + b"\r\n")
            assert readings[-2:] == list(RANGES.items())
            assert set(readings) == set(RANGES.items())
        assert read(line[:cut] + LEC + b"\r\n")[-2:] == list(RANGES.items())


def test_impossible_ranges_are_counted():
    device = Dwm1001()
    stream = b"".join(LEC.replace(b"3.25", r) + b"\n" for r in (b"-4500.00", b"-2.00", b"0.00", b"300.00"))
    assert read(stream, device=device) == [("1E10", 14.07)] * 4
    assert device.counts["out of range"] == 4


def converse(device, tag, start, end):
    """Return the times of the ranges, and all that was sent to the tag."""
    times, sent = [], b""
    for now in np.arange(start, end, 0.05):
        commands = device.commands(now)
        times += [now] * len(device.feed(tag.exchange(commands, now)))
        sent += commands
    return times, sent


@pytest.mark.parametrize("period", [0.1, 10, 30])
@pytest.mark.parametrize(
    ("history", "toggles"), [(b"", 1), (b"\r\r", 1), (b"\r\rlec\rlec\r", 1), (b"\r\rlec\r", 0)]
)
def test_a_stream_is_started_once_and_never_stopped(history, toggles, period):
    tag = SimulatedTag(RANGES, period)
    tag.exchange(history, 0)
    times, sent = converse(Dwm1001(), tag, 0.05, 200)
    assert sent.count(b"lec") == toggles
    assert times[0] < 3.5 + 2 * period
    assert np.diff([*times, 200]).max() < period + 0.11


def test_a_tag_that_reboots_is_started_again():
    device = Dwm1001()
    for start in (0, 40):
        times, _ = converse(device, SimulatedTag(RANGES), start, start + 40)
        assert times[-1] > start + 39
