"""What is wrong with the IMUs of a recording, by the tracker's own tests."""

from collections import Counter
from collections.abc import Sequence

from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.sources import IMU, Source
from hybridloc_ros.core.tuning import FAILURES
from hybridloc_ros.localization.epochs import knot_of, time_of
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.screens.imu import ImuScreen
from hybridloc_ros.localization.smoother.collector import Collector, longest_stretch
from hybridloc_ros.localization.smoother.filtered import filter_run
from hybridloc_ros.measurements import Fault, Measurement, Message
from hybridloc_ros.site.description import Site


def imu_warnings(site: Site, messages: Sequence[Message], *, site_fits: bool) -> list[str]:
    """Return a sentence for each listed IMU whose readings cannot be right.

    If the site fits, so that the other sensors can be believed, each is also held against them.
    """
    if not any(robot.imus for robot in site.robots.values()):
        return []
    messages = longest_stretch(messages)
    faults, duration = _on_their_own(site, messages)
    if site_fits and not faults and (run := filter_run(Scene(site), messages)):
        imus = {str(Source(IMU, name)) for robot in site.robots.values() for name in robot.imus}
        verdicts = (verdict for own in run.verdicts.values() for verdict in own)
        faults.update(fault for verdict in verdicts for fault in verdict.faults if fault.source in imus)
    # One mistake can fail several tests, so each IMU gets the cause that held for longest.
    worst = {fault.source: (fault, count) for fault, count in reversed(faults.most_common())}
    return [
        f"{fault.source}, for {count * STEP:.0f} of {duration:.0f} s: {fault.cause}"
        for _, (fault, count) in sorted(worst.items())
        if count * STEP > min(FAILURES.naming_delay, duration / 4)
    ]


def _on_their_own(site: Site, messages: Sequence[Message]) -> tuple[Counter[Fault], float]:
    """Count the knots at which each fault is named, and return the recording's seconds. It needs no pose."""
    collector, faults = Collector(Scene(site), messages), Counter[Fault]()
    times = [message.time for message in messages if isinstance(message, Measurement)] or [0.0]
    knots = range(knot_of(min(times)), knot_of(max(times)))
    for robot, body in enumerate(collector.scene.bodies):
        for name in body.imus:
            screen = ImuScreen()
            for knot in knots:
                step = collector.reckoner.imus.step(robot, time_of(knot - 1), time_of(knot), name)
                if (screen := screen.after(step, level=site.planar)).cause:
                    faults[Fault(str(Source(IMU, name)), screen.cause)] += 1
    return faults, len(knots) * STEP
