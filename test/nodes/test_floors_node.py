"""`floris_node` in a building."""

import yaml

from hybridloc_ros.simulation.building import Building
from hybridloc_ros.simulation.paths import until


def test_the_floor_and_its_map_are_published_when_they_change(ros, tmp_path):
    building = Building(stops=(1, 0), lap=0.5, lift_speed=2.0, seed=23)
    site = {
        "planar": True,
        "floors": {
            name: {"height": f.height, "map": f"{name}.yaml"} for name, f in building.site.floors.items()
        },
        "beacons": {
            name: {"position": each.position.tolist()} for name, each in building.site.beacons.items()
        },
        "robots": {"robot": {"height": 0.3, "range_sensors": {"radio": {}}}},
    }
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site))
    player = ros.player(site=tmp_path / "site.yaml")
    floors, maps = (ros.record("std_msgs/msg/String", topic) for topic in ("/floor", "/floor_map"))
    player.play(until(8.5, building.messages()))
    ros.wait(lambda: len(maps) > 1 and floors[-1].data == "0")
    assert [message.data for message in floors if message.data] == ["1", "0"]
    assert [message.data for message in maps] == [str(tmp_path / "1.yaml"), str(tmp_path / "0.yaml")]
