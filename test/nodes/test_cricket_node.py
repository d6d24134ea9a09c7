import pytest
from rclpy.qos import qos_profile_sensor_data

from hybridloc_ros.messages import topics
from hybridloc_ros.messages.decoding import seconds
from hybridloc_ros.simulation.listener import PseudoPort

LINE = b"VR=2.0,ID=1:2:3:4:5:6:7:A,SP=x,DB=900,DR=27000,TM=27500,TS=5148000006\r\n"


def test_publishes_the_sample_lines(ros, tmp_path, data):
    port = PseudoPort(tmp_path / "port")
    ranges = ros.record(topics.RANGE, "/ranges")
    ros.start("cricket_node", port=tmp_path / "port", temperature=20)
    ros.wait(lambda: ranges, lambda: port.write(LINE))
    port.write(LINE.replace(b":A,", b":B,"))
    ros.wait(lambda: ranges[-1].header.frame_id.endswith("0b"))
    ranges.clear()
    for name in ("cricket", "cricket-legacy", "cricket-damaged"):
        port.write((data / "serial" / f"{name}.txt").read_bytes())
    ros.counted("cricket_node", "damaged reports")
    ros.wait(lambda: len(ranges) >= 10)
    flights = [423, 6479, 2079, 2751, 1350, 3288, 1284]
    expected = [flight * 343.2e-6 for flight in flights] + [0.17, 0.17, 1084 * 343.2e-6]
    assert [message.range for message in ranges] == pytest.approx(expected, abs=1e-3)
    assert ranges[0].header.frame_id == "01:5e:3c:3c:0a:00:00:ba"
    assert 0 == ranges[0].min_range < 10 < ranges[0].max_range
    counts = {("damaged", "4"), ("radio only", "2"), ("without id", "1")}
    ros.wait(lambda: counts <= {(pair.key, pair.value) for pair in ros.status("cricket_node").values})


def test_waits_for_an_absent_port_and_survives_unplugging(ros, tmp_path):
    ranges = ros.record(topics.RANGE, "/ranges", qos_profile_sensor_data)
    ros.start("cricket_node", port=tmp_path / "port")
    for message in (f"waiting for {tmp_path}/port", f"{tmp_path}/port is not available"):
        ros.says("cricket_node", message)
        ranges.clear()
        port = PseudoPort(tmp_path / "port")
        ros.wait(lambda: ranges, lambda: port.write(LINE))  # noqa: B023
        port.close()
    ros.says("cricket_node", "is not available")  # and Ctrl-C, as the fixture sends it, works while it waits


def test_stamps_are_the_hosts_time_less_the_flight_whatever_the_devices_clock(ros, tmp_path):
    port, ranges = PseudoPort(tmp_path / "port"), ros.record(topics.RANGE, "/ranges")
    ros.start("cricket_node", port=tmp_path / "port", use_sim_time=True, temperature=30.0)
    ros.says("cricket_node", "/clock is silent", lambda: port.write(LINE))
    assert not ranges
    clock = ros.publisher("rosgraph_msgs/msg/Clock", "/clock")
    tick = clock.msg_type()
    tick.clock.sec = 100
    ros.wait(lambda: ranges, lambda: (clock.publish(tick), port.write(LINE)))
    for device_time in (b"32", b"4294967264", b"0", b"77"):  # it wraps, and then reboots
        count = len(ranges)
        port.write(LINE.replace(b"5148000006", device_time))
        ros.wait(lambda: len(ranges) > count)  # noqa: B023
    assert [seconds(m.header.stamp) for m in ranges] == pytest.approx([100 - 0.027] * len(ranges), abs=1e-6)
    assert ranges[0].range == pytest.approx(0.027 * 349.0, abs=0.005)


def test_a_wrong_parameter_is_named(ros):
    assert "parameter 'temperature' is 293.0; give a value from -40 to 60" in ros.refusal(
        "cricket_node", temperature=293
    )
