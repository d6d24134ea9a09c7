"""Drafts a site file: first the robot, and then, by reading the recording with that, the room."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.drafting.bag_positions import find_positions
from hybridloc_ros.drafting.bag_robot import describe_robot
from hybridloc_ros.drafting.bag_sample import BagSample
from hybridloc_ros.drafting.folder_robots import describe_robots
from hybridloc_ros.drafting.layouts import Layout
from hybridloc_ros.drafting.outline import GUESS, Node, flow, in_order, numbers, one_line
from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, nearest_rotation
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.measurements import ImuSample, Measurement, Message, Odometry, Range
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.footage import is_bag
from hybridloc_ros.site.description import Marker, RangeSensor, Site
from hybridloc_ros.site.reading import VERSION, load_site

_FEWEST = {"beacon": 10, "marker": 3}  # readings, under which an id is taken for a misreading
_LEVEL = (0.02, 0.02)  # m and rad by which a planar robot's odometry climbs and tilts


class Drafter:
    """Gathers what a recording and some layouts say. `text` is then the site file.

    Args:
        recording: A bag or a folder; or None, for a robot that the user will describe.
        read: Reads the recording with a site.
        problems: Counts what the user should know.
        robot: In a team's bag, the namespace of the robot to describe.
    """

    def __init__(
        self,
        recording: Path | None,
        read: Callable[[Site], Sequence[Message]],
        problems: Problems,
        robot: str = "",
    ) -> None:
        self._problems, self._root = problems, Node()
        self._root.put("version", str(VERSION))
        self._root.put("planar", "false", f"{GUESS}say true if the robot stays level, at one height")
        self._bag = BagSample(recording, problems) if recording and is_bag(recording) else None
        robots = self._bag_robot(self._bag, robot) if self._bag else describe_robots(recording)
        self._root.children["robots"] = Node(children=robots)
        self.places: dict[str, dict[str, tuple[Marker | None, str]]] = {"beacon": {}, "marker": {}}
        self._messages = [m for m in read(self.site()) if isinstance(m, Measurement)] if recording else []
        self._list_heard()
        self._judge_motion()
        ranges = [m for m in self._messages if isinstance(m, Range)]
        self._reach = float(np.nanmedian([m.distance for m in ranges])) if ranges else 0.0
        self._judge_noise(ranges)
        if self._bag:
            positions, source = find_positions(self._bag, self.places["beacon"], self._reach)
            self.places["beacon"] |= {name: (Marker(at), f"from {source}") for name, at in positions.items()}

    def add(self, layout: Layout, file: str) -> None:
        """Take in positions. A spreadsheet's are of beacons, unless the recording has such markers instead."""
        beacons, markers = self.places["beacon"], self.places["marker"]
        size = np.linalg.norm(np.ptp([place.position for place in layout.places.values()], axis=0))
        if size > 50 * self._reach > 0:
            raise InputError(
                f"{file}: spans {size:.0f} m, and the usual range is {self._reach:.1f} m; give --unit"
            )
        known = {*beacons, *markers}
        names = _as_heard(layout.places, known)
        if known and not known & set(names.values()):
            self._problems.add(
                f"{file}: none of its ids is in the recording, which has {listed(in_order(known))}"
            )
        only_markers = bool(markers) and not beacons
        for name, place in layout.places.items():
            marker = layout.markers or only_markers or (names[name] in markers and names[name] not in beacons)
            (markers if marker else beacons)[names[name]] = place, f"from {file}"

    def finish(self, marker_size: float | None, *, guessed_size: float) -> None:
        """Enter the beacons and markers. `guessed_size` is that which a detector has assumed, if one ran."""
        robots = self._root.children.pop("robots")
        for kind, places in self.places.items():
            for name in in_order(places):
                (place, source), pairs = places[name], list[tuple[str, str]]()
                if place:
                    pairs.append(("position", numbers(place.position)))
                if place and place.rotation is not None:
                    pairs.append(("orientation", numbers(Pose(place.position, place.rotation).quaternion, 5)))
                if kind == "marker" and (size := marker_size or (place and place.size) or guessed_size):
                    pairs.append(("size", f"{size:g}"))
                    if not (marker_size or (place and place.size)):
                        self._root.at(
                            "markers"
                        ).comment = f"{GUESS}their size, across the black square; give --marker-size"
                self._root.at(f"{kind}s").put(name, flow(pairs), source)
        self._root.children["robots"] = robots
        for robot in robots.children.values():
            self._judge_imus(robot)

    def guesses(self) -> list[str]:
        """List what the user should check."""
        return [one_line(line.removeprefix("robots.")) for line in self._root.guesses()]

    def text(self) -> str:
        """Return the site file."""
        lines = [
            "# A draft by `hybridloc init`. Check the lines that say GUESS. `hybridloc calibrate` finds what has no",
            "# position. Metres and radians; quaternions are x, y, z, w.",
            *self._root.lines(),
        ]
        if bag := self._bag:
            lines += ["", "# The bag's topics, with their types and numbers of messages:"]
            lines += [
                one_line(f"#   {topic}  {kind}  {bag.counts[topic]}") for topic, kind in bag.kinds.items()
            ]
        return "\n".join([*lines, ""])

    def site(self) -> Site:
        """Load the draft as it stands."""
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "the draft").write_text(self.text(), encoding="utf-8")
            try:
                return load_site(path)
            except InputError as error:
                raise InputError(str(error).removeprefix(f"{folder}/")) from error

    def _bag_robot(self, bag: BagSample, namespace: str) -> dict[str, Node]:
        robot, others = describe_robot(bag, namespace)
        if not (robot.below("range_sensors") or robot.below("cameras")):
            kinds = [f"{topic} ({kind.rpartition('/')[2]})" for topic, kind in bag.kinds.items()]
            raise InputError(
                "the bag has no ranges, markers or images with a camera_info that are recognised; write its `topic` "
                f"and `fields` by hand, as docs/drivers.md says. It has: {listed(kinds, 30)}"
            )
        if others:
            robot.comment = f"{GUESS}the bag has other robots, under {', '.join(others)}; --robot chooses"
        return {namespace or "robot": robot}

    def _list_heard(self) -> None:
        counts = Counter(landmark for m in self._messages for landmark in kind_of(m).heard(m))
        radios = {
            name for robot in self._root.below("robots").values() for name in robot.below("range_sensors")
        }
        senders = Counter(m.sensor for m in self._messages if isinstance(m, Range) and m.sensor not in radios)
        totals = Counter({(kind, name): count for (kind, name), count in counts.items()})
        totals.update({("beacon", name): count for name, count in senders.items()})
        for (kind, name), count in totals.items():
            most = max(own for (other, _), own in totals.items() if other == kind)
            if count >= min(_FEWEST[kind], most / 10) and (kind == "marker" or name not in radios):
                self.places[kind][name] = None, f"{'heard' if kind == 'beacon' else 'seen'} {count}x"

    def _judge_motion(self) -> None:
        poses = [m.pose for m in self._messages if isinstance(m, Odometry)]
        if poses:
            heights, tilts = np.array(
                [(pose.position[2], np.hypot(*pose.rotation[2, :2])) for pose in poses]
            ).T
            level = np.ptp(heights) < _LEVEL[0] and np.quantile(tilts, 0.95) < _LEVEL[1]
            comment = "the odometry stays level, at one height" if level else "the odometry climbs or tilts"
            self._root.put("planar", str(level).lower(), comment)

    def _judge_noise(self, ranges: Iterable[Range]) -> None:
        """Widen the sigma of a radio whose successive ranges scatter by more than the default allows."""
        links = defaultdict(list)
        for m in ranges:
            links[m.sensor, m.beacon].append((m.time, m.distance))
        bends = defaultdict[str, list[float]](list)
        for (sensor, _), rows in links.items():
            times, distances = np.array(rows).T
            bends[sensor] += abs(np.diff(distances, 2))[times[2:] - times[:-2] < 2.2].tolist()
        for robot in self._root.below("robots").values():
            for name, node in robot.below("range_sensors").items():
                # A second difference has 6 times the variance of one range, whose lasting error comes on top.
                sigma = 1.3 * 1.48 * np.nanmedian(bends[name]) / 6**0.5 if bends[name] else 0.0
                if sigma > 1.5 * RangeSensor.sigma:
                    node.put("sigma", f"{sigma:.2f}", "of one range, by the scatter in the recording")

    def _judge_imus(self, robot: Node) -> None:
        """An IMU with no mount serves only where it alone defines the robot's axes, and the map's vertical."""
        for name, node in robot.below("imus").items():
            if "frame" in node.children:
                continue
            forces = [m.acceleration for m in self._messages if isinstance(m, ImuSample) and m.imu == name]
            up: Array = np.nanmedian(forces, axis=0) if forces else IDENTITY[2]
            turn = nearest_rotation(np.outer(IDENTITY[2], up) + 1e-6 * IDENTITY)
            rotation = turn if turn[2, 2] < 0.9 else IDENTITY
            node.put("orientation", numbers(Pose(rotation=rotation).quaternion), f"{GUESS}by gravity alone")
            given = any(place for places in self.places.values() for place, _ in places.values())
            moves = any(isinstance(m, Odometry) for m in self._messages)
            if given or moves or robot.below("cameras") or len(robot.below("range_sensors")) > 1:
                robot.at("imus").disabled = True
                robot.at(
                    "imus"
                ).comment = "to use it, check its orientation on the robot, and that the map's z is up"


def _as_heard(names: Mapping[str, Marker], heard: set[str]) -> dict[str, str]:
    """Spell ids as the recording does, where it has them in decimal and the file in hexadecimal."""
    with suppress(ValueError):
        decimal = {name: str(int(name, 16)) for name in names}
        if len(heard & set(decimal.values())) > len(heard & set(names)):
            return decimal
    return {name: name for name in names}
