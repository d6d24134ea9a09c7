"""What the user is told of a source that does not fit: its likely cause, and the mend."""

from hybridloc_ros.core import sources
from hybridloc_ros.core.sources import Source
from hybridloc_ros.measurements import Fault

STUCK = "it repeats one reading; check that it is alive, and restart its driver"
STRAYS = "many of its readings are far off, and are rejected; another may be misread as it"
STAMPS = "its stamps are"
SLOPE = ", and that the floor is level, as `planar` assumes"
FROZEN = "it stands still while the robot moves; check the encoders and their driver"
MIRRORED = (
    "it turns the wrong way; check the sign of its turns, and which wheel is which. "
    "If those are right, the site is a mirror image of the room: see `hybridloc check`"
)
OUT_OF_BOUNDS = Fault(
    "bounds", "the robot seems to be far outside them; check them, and the unit of the ranges"
)
_ANGLE = "it is not where it should be; check the beacon's position and id, and the array's `orientation`"
_BY_KIND = {
    sources.BEACON_ANGLE: _ANGLE,
    sources.SENSOR_ANGLE: _ANGLE,
    sources.ANGLES: "no beacon's fits; check which end has the array, its `orientation`, and the angles' sign and unit",
    sources.BEACON: "its ranges {way}; check its position, id and offset, and for an obstacle in the way",
    sources.RANGE_SENSOR: "its ranges disagree with the other sensors; check their unit, and its mount",
    sources.MARKER: "it is not seen where it should be; check its position and size, and that no other has its id",
    sources.CAMERA: "its markers disagree with the other sensors; check its mount, camera_info and the markers' size",
    sources.NEIGHBOUR: "what it reports disagrees with our sensors; check its status, mounts, ids and clock",
    sources.ORIENTATION: "it is not seen as it is listed, so only its position is used; check which way up it is",
    sources.AXES: "no marker's fits, so only positions are used; check the detector's axes",
    sources.ODOMETRY: "its path has another shape than the robot's; check its turns, its stamps and the wheels' grip",
    sources.IMU: "it keeps leading the pose away from the other sensors; check its mount, units and stamps",
}


def cause_of(source: Source, excess: float = 0.0) -> str:
    """Say why a source may miss. `excess` is by how much the way to it seems too long, if that is known."""
    way = f"read too {'long' if excess > 0 else 'short'}" if excess else "do not fit"
    return _BY_KIND.get(source.kind, "it disagrees with the other sensors").format(way=way)


def travel_cause(ratio: float) -> str:
    """Say why odometry may report a metre for each `ratio` metres that the robot drives."""
    if ratio < -0.3:
        return "it reports driving backward while the robot drives forward, or the reverse; check the sign of its speed"
    if ratio < 1:
        return "it reports more travel than the robot makes; the wheels slip, or its unit is not metres"
    return "it reports less travel than the robot makes; check its unit and the wheels' radius"


def turn_cause(ratio: float) -> str:
    """Say why odometry may report a radian for each `ratio` radians that the robot turns."""
    way = "more" if ratio < 1 else "less"
    return (
        MIRRORED if ratio < -0.3 else f"it reports {way} turn than the robot makes; check the wheels' spacing"
    )


def clock_cause(lateness: float) -> str:
    """Say that a sensor's stamps are off by some seconds."""
    way = "late" if lateness > 0 else "early"
    return f"{STAMPS} {abs(lateness):.1f} s {way} beside the others', and are corrected; check the clocks and drivers"
