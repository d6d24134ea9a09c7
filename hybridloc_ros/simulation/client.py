"""Gives a simulation of radios, wheels and IMUs to `Localizer`, as a user's program would."""

import tempfile
from pathlib import Path

import yaml

from hybridloc_ros.api.localizer import Localizer
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import ImuSample, Measurement, Odometry, Range
from hybridloc_ros.site.description import Robot, Site


def site_text(site: Site) -> str:
    """Return the site file of a simulation with beacons, range sensors and upright IMUs."""

    def carried(robot: Robot) -> dict[str, object]:
        radios = {
            name: {"position": (sensor.mount or Pose()).position.tolist(), "sigma": sensor.sigma}
            for name, sensor in robot.range_sensors.items()
        }
        imus = {
            name: {"position": (imu.mount or Pose()).position.tolist()} for name, imu in robot.imus.items()
        }
        return {"range_sensors": radios} | ({"imus": imus} if imus else {})

    entries = {
        "planar": site.planar,
        "beacons": {name: {"position": beacon.position.tolist()} for name, beacon in site.beacons.items()},
        "robots": {name: carried(robot) for name, robot in site.robots.items()},
    }
    if site.bounds is not None:
        entries["bounds"] = dict(zip(["min", "max"], site.bounds.tolist(), strict=True))
    return yaml.safe_dump(entries, default_flow_style=None, sort_keys=False)


def localizer_of(site: Site) -> Localizer:
    """Return a tracking `Localizer` for such a site."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "site.yaml")
        path.write_text(site_text(site), encoding="utf-8")
        return Localizer(path)


def feed(localizer: Localizer, m: Measurement) -> None:
    """Add a range, an odometry pose or an IMU's sample."""
    if isinstance(m, Range):
        localizer.add_range(m.time, m.sensor, m.beacon, m.distance)
    elif isinstance(m, Odometry):
        localizer.add_odometry(m.time, m.robot, m.pose.position, m.pose.quaternion)
    elif isinstance(m, ImuSample):
        localizer.add_imu(m.time, m.imu, m.acceleration, m.angular_velocity)
    else:
        raise TypeError(f"cannot feed a {type(m).__name__}")
