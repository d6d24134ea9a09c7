from dataclasses import replace

import numpy as np
import pytest
from scenes import errors, hall

from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.reloading import reload_site
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.localization.team.groups import GroupTracker
from hybridloc_ros.localization.team.tracking_peer import TrackingPeer
from hybridloc_ros.simulation.faults import moved_beacon
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry
from hybridloc_ros.site.changes import SiteChange

ROOM = hall(Room().path, planar=True)
DRIVE = list(
    until(12, Uwb(ROOM.site, ROOM.path, UwbModel(rate=4)).ranges(), wheel_odometry(ROOM.path, "robot"))
)


def reloaded(localizer, site):
    """Drive for 6 s, and then take the site. Return the estimates so far."""
    before = list(replay(localizer, (m for m in DRIVE if m.time < 6)))
    reload_site(localizer, site, SiteChange.between(localizer.scene.site, site))
    return before


def drive_on(localizer):
    return list(replay(localizer, (m for m in DRIVE if m.time >= 6)))


def test_a_mended_beacon_is_forgotten_with_its_fault_and_the_others_are_not():
    tracker = Tracker(Scene(moved_beacon(ROOM.site, "A0", [-1.5, -1.5, 0])))
    assert [fault.source for fault in reloaded(tracker, ROOM.site)[-1].faults] == ["beacon 'A0'"]
    offsets = [tracker.learned.value(("offset", name)) for name in ROOM.site.beacons]
    (first,) = tracker.estimates(6.15)
    assert (first.status, first.faults) == ("ok", ())
    assert [tracker.learned.value(("offset", name)) for name in ROOM.site.beacons] == [0, *offsets[1:]]
    assert all(offsets[1:])
    assert all(estimate.status == "ok" and not estimate.faults for estimate in drive_on(tracker))


@pytest.mark.parametrize(
    "make",
    [Tracker, SnapshotLocalizer, GroupTracker, lambda scene: TrackingPeer(scene, "robot")],
    ids=["tracking", "snapshot", "groups", "peer"],
)
def test_every_mode_follows_a_site_that_is_shifted_whole(make):
    shifted = {
        name: replace(b, position=b.position + np.array([1, 0, 0])) for name, b in ROOM.site.beacons.items()
    }
    reloaded(localizer := make(Scene(replace(ROOM.site, beacons=shifted))), ROOM.site)
    assert errors(ROOM, drive_on(localizer), after=8).mean() < 0.25


def test_saved_offsets_do_not_count_twice():
    tracker = Tracker(Scene(ROOM.site))
    reloaded(
        tracker, replace(ROOM.site, beacons={n: replace(b, offset=0.1) for n, b in ROOM.site.beacons.items()})
    )
    assert tracker.learned.value(("offset", "radio"))
    tracker.estimates(6.15)
    assert tracker.learned.value(("offset", "radio")) == tracker.learned.value(("range scale", "")) == 0


def test_a_change_that_takes_a_restart_is_named():
    with pytest.raises(InputError, match="`planar` has changed"):
        SiteChange.between(ROOM.site, replace(ROOM.site, planar=False))
    with pytest.raises(InputError, match="robot 'robot' has changed"):
        SiteChange.between(
            ROOM.site, replace(ROOM.site, robots={"robot": replace(ROOM.site.robots["robot"], height=1.0)})
        )
