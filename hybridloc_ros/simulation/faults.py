"""Plants the faults that users meet in a recording's messages, or in its site. The originals are not changed."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.measurements import (
    ImuSample,
    MarkerFrame,
    Measurement,
    Message,
    Odometry,
    Range,
    RangeDifference,
    Sighting,
)
from hybridloc_ros.site.description import Site

Messages: TypeAlias = Iterable[Message]  # in time order
Span: TypeAlias = tuple[float, float]  # the times at which a fault begins and ends
ALWAYS: Span = (-math.inf, math.inf)

_M = TypeVar("_M", bound=Measurement)


def _changed(
    messages: Messages, kind: type[_M], span: Span, change: Callable[[_M], _M | None]
) -> list[Message]:
    """Pass the messages of one kind and span through `change`, which drops one by returning None."""
    changed = (change(m) if isinstance(m, kind) and span[0] <= m.time < span[1] else m for m in messages)
    return [m for m in changed if m is not None]


def silent(messages: Messages, kind: type[Measurement], source: str, span: Span = ALWAYS) -> list[Message]:
    """Drop one kind of message from a range sensor, camera, IMU or robot."""
    return _changed(messages, kind, span, lambda m: None if m.source == source else m)


def misstamped(messages: Messages, kind: type[Measurement], seconds: float) -> list[Message]:
    """Add seconds to the stamps of one kind. Return the order of arrival, in which none comes before its stamp."""
    later = _changed(messages, kind, ALWAYS, lambda m: replace(m, time=m.time + seconds))
    return sorted(later, key=lambda m: getattr(m, "time", -math.inf) - min(seconds, 0) * isinstance(m, kind))


# Beacons and range sensors. Each of these acts on ranges and on range differences.


def unheard(messages: Messages, beacons: Collection[str], span: Span = ALWAYS) -> list[Message]:
    """Drop what is measured to some beacons."""
    messages = _changed(messages, Range, span, lambda m: None if m.beacon in beacons else m)
    return _changed(
        messages,
        RangeDifference,
        span,
        lambda m: None if m.beacon in beacons or m.reference in beacons else m,
    )


def stuck(messages: Messages, beacon: str, span: Span = ALWAYS) -> list[Message]:
    """Repeat a beacon's first reading of the span, with new stamps, as some drivers do when it dies."""
    held: dict[tuple[str, ...], float] = {}

    def hold_range(m: Range) -> Range:
        return replace(m, distance=held.setdefault((m.sensor,), m.distance)) if m.beacon == beacon else m

    def hold_difference(m: RangeDifference) -> RangeDifference:
        if beacon not in (m.beacon, m.reference):
            return m
        return replace(m, difference=held.setdefault((m.sensor, m.beacon, m.reference), m.difference))

    return _changed(_changed(messages, Range, span, hold_range), RangeDifference, span, hold_difference)


def blocked(
    messages: Messages, detours: Mapping[str, float], span: Span = ALWAYS, seed: int = 0
) -> list[Message]:
    """Lengthen the paths to some beacons by their detours, in metres, each reading by a tenth more or less."""
    rng = np.random.default_rng(seed)

    def detour(beacon: str) -> float:
        return detours[beacon] * rng.normal(1, 0.1) if beacon in detours else 0.0

    def longer(m: RangeDifference) -> RangeDifference:
        return replace(m, difference=m.difference + detour(m.beacon) - detour(m.reference))

    messages = _changed(messages, Range, span, lambda m: replace(m, distance=m.distance + detour(m.beacon)))
    return _changed(messages, RangeDifference, span, longer)


def swapped(messages: Messages, first: str, second: str, span: Span = ALWAYS) -> list[Message]:
    """Exchange the ids of two beacons."""

    def other(beacon: str) -> str:
        return {first: second, second: first}.get(beacon, beacon)

    messages = _changed(messages, Range, span, lambda m: replace(m, beacon=other(m.beacon)))
    return _changed(
        messages,
        RangeDifference,
        span,
        lambda m: replace(m, beacon=other(m.beacon), reference=other(m.reference)),
    )


def scaled_ranges(messages: Messages, sensor: str, factor: float, span: Span = ALWAYS) -> list[Message]:
    """Give a range sensor's readings in another unit."""
    factors = {sensor: factor}
    messages = _changed(
        messages, Range, span, lambda m: replace(m, distance=m.distance * factors.get(m.sensor, 1))
    )
    return _changed(
        messages,
        RangeDifference,
        span,
        lambda m: replace(m, difference=m.difference * factors.get(m.sensor, 1)),
    )


def warming(messages: Messages, speed: float) -> list[Message]:
    """Lengthen all two-way ranges by `speed` metres for each second since time 0."""
    return _changed(messages, Range, ALWAYS, lambda m: replace(m, distance=m.distance + speed * m.time))


def moved_beacon(site: Site, beacon: str, shift: ArrayLike) -> Site:
    """Return a site that lists a beacon `shift` (3,) away from where it is."""
    listed = replace(site.beacons[beacon], position=site.beacons[beacon].position + np.asarray(shift))
    return replace(site, beacons=site.beacons | {beacon: listed})


# Odometry. After the span, it goes on from wherever the fault has left it.


def _restepped(
    messages: Messages, robot: str, span: Span, change: Callable[[Array, float], Array]
) -> list[Message]:
    """Change each step (6,), along the base's axes, given the seconds that it took; and add the steps up again."""
    last: tuple[Odometry, Pose] | None = None

    def restep(m: Odometry) -> Odometry:
        nonlocal last
        if m.robot != robot:
            return m
        pose = m.pose
        if last:
            step = (last[0].pose.inverse() @ m.pose).minus(Pose())
            pose = last[1] @ Pose().plus(change(step, m.time - last[0].time) if m.time < span[1] else step)
        last = m, pose
        return replace(m, pose=pose, twist=None)

    return _changed(messages, Odometry, (span[0], math.inf), restep)


def scaled_odometry(
    messages: Messages, robot: str, travel: float = 1.0, turn: float = 1.0, span: Span = ALWAYS
) -> list[Message]:
    """Multiply the distance travelled and the angle turned: by -1 for a wrong sign, and both by 0 to freeze."""
    return _restepped(messages, robot, span, lambda step, _: step * np.repeat([travel, turn], 3))


def slipping(messages: Messages, robot: str, speed: float, span: Span = ALWAYS) -> list[Message]:
    """Spin the wheels `speed` m/s faster than the robot drives."""
    return _restepped(messages, robot, span, lambda step, seconds: step + speed * seconds * np.eye(6)[0])


def unsigned_speed(messages: Messages, robot: str) -> list[Message]:
    """Report driving backward as driving forward, as an encoder with one channel does."""
    return _restepped(messages, robot, ALWAYS, lambda step, _: np.append(abs(step[0]), step[1:]))


def leaping(messages: Messages, robot: str, leap: Pose, time: float) -> list[Message]:
    """Move the pose at once by `leap`, along the base's axes, as a reset or a loop closure does."""
    leaps = [leap.minus(Pose())]
    return _restepped(
        messages, robot, (time, math.inf), lambda step, _: step + leaps.pop() if leaps else step
    )


def twist_only(messages: Messages, robot: str) -> list[Message]:
    """Leave the pose at the origin, and give the speed since the message before as the twist."""
    last: Odometry | None = None

    def twist(m: Odometry) -> Odometry:
        nonlocal last
        if m.robot != robot:
            return m
        before, last = last or m, m
        speeds = (before.pose.inverse() @ m.pose).minus(Pose()) / max(m.time - before.time, 1e-6)
        return replace(m, pose=Pose(), twist=tuple(speeds.tolist()))

    return _changed(messages, Odometry, ALWAYS, twist)


# Markers and cameras.


def _resighted(
    messages: Messages, markers: Collection[str], span: Span, change: Callable[[Sighting], Sighting]
) -> list[Message]:
    def resight(m: MarkerFrame) -> MarkerFrame:
        return replace(m, sightings=tuple(change(s) if s.marker in markers else s for s in m.sightings))

    return _changed(messages, MarkerFrame, span, resight)


def unseen(messages: Messages, markers: Collection[str], span: Span = ALWAYS) -> list[Message]:
    """Drop the sightings of some markers."""

    def hide(m: MarkerFrame) -> MarkerFrame:
        return replace(m, sightings=tuple(s for s in m.sightings if s.marker not in markers))

    return _changed(messages, MarkerFrame, span, hide)


def turned(messages: Messages, markers: Collection[str], angle: float, span: Span = ALWAYS) -> list[Message]:
    """Turn some markers about their normals."""
    turn = exp(np.array([0.0, 0.0, angle]))
    return _resighted(
        messages, markers, span, lambda s: s if s.rotation is None else replace(s, rotation=s.rotation @ turn)
    )


def resized(
    messages: Messages, markers: Collection[str], factor: float, span: Span = ALWAYS
) -> list[Message]:
    """Take some markers to be `factor` times their size, which puts them that much farther."""
    return _resighted(messages, markers, span, lambda s: replace(s, position=factor * s.position))


def misread(
    messages: Messages, marker: str, other: str, share: float = 1.0, span: Span = ALWAYS, seed: int = 0
) -> list[Message]:
    """Report a share of a marker's sightings by another's id. All of them is a second print of that other."""
    rng = np.random.default_rng(seed)
    return _resighted(
        messages, [marker], span, lambda s: replace(s, marker=other) if rng.random() < share else s
    )


def wrong_focal_length(messages: Messages, camera: str, factor: float, span: Span = ALWAYS) -> list[Message]:
    """Multiply a camera's focal length. For a marker of known size, that changes the depth alone."""

    def deepen(m: MarkerFrame) -> MarkerFrame:
        sightings = tuple(replace(s, position=s.position * [1, 1, factor]) for s in m.sightings)
        return replace(m, sightings=sightings) if m.camera == camera else m

    return _changed(messages, MarkerFrame, span, deepen)


def moved_marker(site: Site, marker: str, shift: ArrayLike) -> Site:
    """Return a site that lists a fixed marker `shift` (3,) away from where it is."""
    listed = replace(site.markers[marker], position=site.markers[marker].position + np.asarray(shift))
    return replace(site, markers=site.markers | {marker: listed})


# IMUs.


def _reread(
    messages: Messages, imu: str, span: Span, change: Callable[[ImuSample], tuple[Array, Array]]
) -> list[Message]:
    return _changed(
        messages, ImuSample, span, lambda m: ImuSample(m.time, imu, *change(m)) if m.imu == imu else m
    )


def scaled_imu(
    messages: Messages, imu: str, force: float = 1.0, rate: float = 1.0, span: Span = ALWAYS
) -> list[Message]:
    """Multiply the readings: `force` by 1 / 9.81 for g, and `rate` by 57.3 for degrees."""
    return _reread(messages, imu, span, lambda m: (force * m.acceleration, rate * m.angular_velocity))


def frozen_imu(messages: Messages, imu: str, span: Span = ALWAYS) -> list[Message]:
    """Repeat the first sample of the span, with new stamps."""
    held: dict[str, tuple[Array, Array]] = {}
    return _reread(messages, imu, span, lambda m: held.setdefault(imu, (m.acceleration, m.angular_velocity)))


def biased_gyroscope(messages: Messages, imu: str, rate: float, span: Span = ALWAYS) -> list[Message]:
    """Add `rate` rad/s about the z axis."""
    return _reread(messages, imu, span, lambda m: (m.acceleration, m.angular_velocity + rate * np.eye(3)[2]))


def remounted(messages: Messages, imu: str, rotation: Array, span: Span = ALWAYS) -> list[Message]:
    """Turn an IMU by `rotation` (3, 3) from the mount that the site lists."""
    return _reread(messages, imu, span, lambda m: (m.acceleration @ rotation, m.angular_velocity @ rotation))


def saturated(messages: Messages, imu: str, force: float, rate: float, span: Span = ALWAYS) -> list[Message]:
    """Clip each axis at a full scale."""
    return _reread(
        messages,
        imu,
        span,
        lambda m: (m.acceleration.clip(-force, force), m.angular_velocity.clip(-rate, rate)),
    )


def gravity_removed(messages: Messages, imu: str, span: Span = ALWAYS) -> list[Message]:
    """Subtract gravity as a driver's complementary filter would, with a time constant of 2 s."""
    last: tuple[float, Array] | None = None

    def linear(m: ImuSample) -> tuple[Array, Array]:
        nonlocal last
        time, up = last or (m.time, m.acceleration)
        up = up @ exp((m.time - time) * m.angular_velocity)
        last = m.time, up + min((m.time - time) / 2, 1) * (m.acceleration - up)
        return m.acceleration - last[1], m.angular_velocity

    return _reread(messages, imu, span, linear)
