"""The devices that only need listening to: Makerfabs MaUWB and Qorvo DWM3001CDK."""

import pytest

from hybridloc_ros.sensors.dwm3001 import Dwm3001
from hybridloc_ros.sensors.makerfabs import Makerfabs

WITH_IDS = b"AT+RANGE=tid:1,mask:05,seq:9,range:(325,77,1407,0,0,0,0,0),ancid:(8,-1,2,-1,-1,-1,-1,-1)"
BY_SLOT = (
    b"AT+RANGE=tid:1,mask:05,seq:9,range:(325,0,1407,0,0,0,0,0),rssi:(-77.93,0.00,-80.10"
    + b",0.00" * 5
    + b")"
)
WITH_TIMERS = (
    b"AT+RANGE=tid:2,timer:1166463,timerSys:753058,mask:12,seq:11, range:(0,325,0,0,1407,0,0,0), "
    b"rssi:(0.00,-81.50,0.00,0.00,-80.70,0.00,0.00,0.00), ancid:(0,25,0,0,28,0,0,0)"
)
SESSION = (
    b"SESSION_INFO_NTF: {session_handle=1, sequence_number=3, block_index=3, n_measurements=3\r\n"
    b' [mac_address=0x0001, status="SUCCESS", distance[cm]=325, RSSI[dBm]=-78.0];\r\n'
    b' [mac_address=0x0002, status="RX_TIMEOUT"];\r\n'
    b' [mac_address=0x00a3, status="SUCCESS", distance[cm]=1407]}'
)
JSON = (
    b'{"Block":3, "results":[{"Addr":"0x0001","Status":"Ok","D_cm":325,"CFO_100ppm":7},'
    b'{"Addr":"0x0002","Status":"Err"},{"Addr":"0x00a3","Status":"Ok","D_cm":1407}]}'
)
REPORTS = pytest.mark.parametrize(
    ("protocol", "report", "ids"),
    [
        (Makerfabs, WITH_IDS, ["8", "2"]),
        (Makerfabs, BY_SLOT, ["0", "2"]),
        (Makerfabs, WITH_TIMERS, ["25", "28"]),
        (Dwm3001, SESSION, ["0001", "00A3"]),
        (Dwm3001, JSON, ["0001", "00A3"]),
    ],
    ids=["ancid", "slots", "timers", "session", "json"],
)


def read(device, stream, chunk=10_000):
    return [r[:2] for i in range(0, len(stream), chunk) for r in device.feed(stream[i : i + chunk])]


@REPORTS
def test_a_report_however_it_is_chunked(protocol, report, ids):
    for chunk in (1, 7, 1000):
        assert read(device := protocol(), b"OK\r\n" + report + b"\r\n", chunk) == [
            (ids[0], 3.25),
            (ids[1], 14.07),
        ]
        assert not device.counts["damaged"]


@REPORTS
def test_a_cut_report_gives_no_false_range_and_spares_the_next(protocol, report, ids):
    expected, device = [(ids[0], 3.25), (ids[1], 14.07)], protocol()
    for cut in range(len(report)):
        for end in (b"", b"\r\n"):
            readings = read(device, report[:cut] + end + report + b"\r\n")
            assert (readings[-2:], set(readings)) == (expected, set(expected))
    assert device.counts["damaged"]


def test_another_tags_ranges_are_not_taken_for_ours():
    stream = WITH_IDS + b"\n" + WITH_IDS.replace(b"tid:1", b"tid:2") + b"\n"
    assert len(read(device := Makerfabs(), stream)) == 2
    assert device.counts == {"ranges": 2, "other tags": 1}
