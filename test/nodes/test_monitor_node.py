"""The live page, in a real browser, against real nodes."""

import json
import socket
from dataclasses import replace
from urllib.request import urlopen

import numpy as np
import pytest
import yaml
from browser import PHONE, chromium, painted, place, table
from nav_msgs.msg import OccupancyGrid
from scenes import hall
from std_msgs.msg import String

from hybridloc_ros.measurements import Range
from hybridloc_ros.messages import decoding
from hybridloc_ros.nodes.base import LATCHED
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.faults import blocked
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry

ODD = "<b>1</b>"
ROBOT, WALL = [47, 111, 237, 255], [128, 128, 128, 255]  # as the plan paints them


def serve(ros, site, port=0):
    process = ros.start("monitor_node", site=site, http_port=port)
    return process, ros.says("monitor_node", "serving").message.split()[1]


def present(url):
    with urlopen(f"{url}present") as reply:
        return json.load(reply)


def test_the_page_follows_a_robot_a_blocked_beacon_and_the_nodes_comings_and_goings(ros, tmp_path):
    room = hall(Room().path, planar=True)
    beacons = {ODD if name == "A1" else name: beacon for name, beacon in room.site.beacons.items()}
    entries = {
        "planar": True,
        "beacons": {name: {"position": beacon.position.tolist()} for name, beacon in beacons.items()},
        "robots": {"robot": {"range_sensors": {"radio": {"position": [0, 0, 0.1]}}}},
    }
    (site := tmp_path / "<i>hall.yaml").write_text(yaml.safe_dump(entries))
    radio = Uwb(replace(room.site, beacons=beacons), room.path, UwbModel(rate=4, offset_sigma=0.02))
    drive = blocked(list(until(22, radio.ranges(), wheel_odometry(room.path, "robot"))), {ODD: 1.5}, (7, 12))

    with chromium() as open_page:
        monitor, url = serve(ros, site)
        assert url.startswith("http://127.0.0.1:")
        page, source = open_page(url), f"beacon '{ODD}'"
        assert "has not started" in page.inner_text("#state")
        player = ros.player(site=site)
        ros.wait(lambda: table(page, "robots")["robot"][0] == "waiting")

        def drive_on(start, end):
            player.play(m for m in drive if start < m.time <= end)
            published = decoding.estimate_of(player.odometry[-1], "robot").position
            ros.wait(lambda: np.allclose(place(page, "robot"), published, rtol=0, atol=0.006))
            assert place(page, "robot") == pytest.approx(room.path(end).position, abs=0.3)
            return np.array(painted(page, ROBOT)[1:])

        first, second = drive_on(0, 4), drive_on(4, 7)
        moved = (room.path(7).position - room.path(4).position)[:2] * [1, -1]
        assert (
            np.dot(second - first, moved) > 0.9 * np.linalg.norm(second - first) * np.linalg.norm(moved) > 0
        )
        assert page.inner_text("#state") == "Live: ok"
        health, rate, residual, _ = table(page, "sources")[source]
        assert (health, float(rate), float(residual)) == (
            "ok",
            pytest.approx(4, abs=1),
            pytest.approx(0, abs=0.2),
        )

        drive_on(7, 11)
        assert table(page, "sources")[source][0] in ("at fault", "reads long")
        assert float(table(page, "sources")[source][2]) > 0.8
        assert f"{source}: " in page.inner_text("#faults")
        assert "obstacle" in page.inner_text("#faults")
        assert page.inner_text("h1") == site.name
        assert not page.query_selector("b, h1 i")

        phone = open_page(url, **PHONE)
        assert phone.evaluate("document.documentElement.scrollWidth") == 360
        assert phone.locator("#plan").bounding_box()["height"] > 300
        whole = painted(phone, ROBOT)[1:]
        phone.tap("#robots td")
        assert painted(phone, ROBOT)[1] == pytest.approx(180, abs=4) != whole[0]
        phone.close()

        drive_on(11, 22)
        ros.wait(lambda: page.inner_text("#faults") == "None")
        assert table(page, "sources")[source][0] == "ok"
        player.play([Range(22.1, "radio", "<img src=x>", 1.0)])
        ros.wait(lambda: "unknown beacon '<img src=x>'" in page.inner_text("#faults"))

        # Only the cell at the top right is occupied.
        grid = OccupancyGrid(data=[0, 0, 0, 100])
        grid.info.width, grid.info.height, grid.info.resolution = 2, 2, 3.0
        ros.publisher("nav_msgs/msg/OccupancyGrid", "/map", LATCHED).publish(grid)
        ros.wait(lambda: painted(page, WALL)[0] > 1000)
        (_, x, y), box = painted(page, WALL), page.locator("#plan").bounding_box()
        assert x > box["width"] / 2
        assert y < box["height"] / 2

        ros.stop(player.node.process)
        page.wait_for_selector("#state:has-text('the localizer has stopped')")
        assert table(page, "robots")["robot"][0] == "stopped"
        ros.stop(monitor)
        page.wait_for_selector("#state:has-text('reconnecting')")
        serve(ros, share_folder() / "config/team.yaml", int(url.strip("/").rpartition(":")[2]))
        page.wait_for_selector("#robots td:has-text('leader')")


def test_a_teams_peers_share_one_page_and_bad_input_is_named(ros):
    site = share_folder() / "config/team.yaml"
    _, url = serve(ros, site)
    ros.start("cloris_node", "__ns:=/second", site=site, robot="second")
    statuses = {"leader": "stopped", "second": "waiting", "third": "stopped"}
    ros.wait(lambda: {name: status for name, status, *_ in present(url)["robots"]} == statuses)

    views = ros.publisher("std_msgs/msg/String", "/monitor_view")
    ros.counted("monitor_node", "no localizer's view", lambda: views.publish(String(data='{"time": NaN}')))
    view = {
        "time": 0,
        "site": "",
        "robots": [["leader", "waiting", *[None] * 4]],
        "sources": [],
        "faults": [],
    }
    ros.wait(
        lambda: "the same site file" in str(present(url)["faults"]),
        lambda: views.publish(String(data=json.dumps(view))),
    )


def test_a_port_in_use_is_named(ros):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        said = ros.refusal("monitor_node", site=share_folder() / "config/site.yaml", http_port=port)
    assert f"port {port} (Address already in use); give a free 'http_port'" in said
