"""A team in the simulated room, as in the paper's experiment but longer."""

import math
from collections.abc import Callable, Mapping
from functools import partial

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.drive import Drive
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.description import Marker, Site
from hybridloc_ros.site.reading import load_site

SPACING = 0.7  # metres along the track


def team_site() -> Site:
    """Load the site file that describes the team."""
    return load_site(share_folder() / "config" / "team.yaml")


def convoy(site: Site | None = None, seed: int = 0, speed: float = 0.4) -> list[Room]:
    """Line the robots up. The leader has the room to go by; each follower only two beacons and the robot ahead."""
    site = site or team_site()
    rooms: list[Room] = []
    for index, robot in enumerate(site.robots):
        path: Callable[[float], Pose] = Drive(speed, start=SPACING * (len(site.robots) - 1 - index)).pose
        path = partial(_facing, path, rooms[-1].path) if rooms else path
        room = Room(site, path, seed=100 * seed + index, robot=robot)
        if rooms:
            room.audible, room.visible = set(list(site.beacons)[3:5]), partial(_worn_by, rooms[-1])
        rooms.append(room)
    return rooms


def _facing(own: Callable[[float], Pose], ahead: Callable[[float], Pose], time: float) -> Pose:
    """Keep the robot ahead in view through the bends, as an omnidirectional follower can."""
    position = own(time).position
    dx, dy, _ = ahead(time).position - position
    return Pose(position, about_z(math.atan2(dy, dx)))


def _worn_by(room: Room, time: float) -> Mapping[str, Marker]:
    return {
        name: marker.moved(room.path(time)) for name, marker in room.site.robots[room.robot].markers.items()
    }
