"""What the user is told of a beacon, marker, sensor or teammate that does not fit: its likely cause, and the mend."""

STUCK = "it repeats one reading; check that it is alive, and restart its driver"
STRAYS = "many of its readings are far off, and are rejected; another may be misread as it"
_BY_KIND = {  # by what a source's name begins with
    "beacon": "its ranges {way}; check its position, id and offset, and for an obstacle in the way",
    "range sensor": "its ranges disagree with the other sensors; check their unit, and its mount",
    "marker": "it is not seen where it should be; check its position and size, and that no other has its id",
    "camera": "its markers disagree with the other sensors; check its mount, camera_info and the markers' size",
    "neighbour": "what it reports disagrees with our sensors; check its status, mounts, ids and clock",
    "angle of": "it is not where it should be; check the beacon's position and id, and the array's `orientation`",
    "angle from": "no beacon's fits; check which end has the array, its `orientation`, and the angles' sign and unit",
    "orientation of": "it is not seen as it is listed, so only its position is used; check which way up it is",
    "orientation from": "no marker's fits, so only positions are used; check the detector's axes",
}


def cause_of(source: str, excess: float = 0.0) -> str:
    """Say why a source may miss. `excess` is by how much the way to it seems too long, if that is known."""
    way = f"read too {'long' if excess > 0 else 'short'}" if excess else "do not fit"
    causes = (text for kind, text in _BY_KIND.items() if source.startswith(kind))
    return next(causes, "it disagrees with the other sensors").format(way=way)
