"""What a recording holds: how often each stream came, and which ids were heard."""

import difflib
from collections import Counter
from collections.abc import Iterator, Sequence

from hybridloc_ros.errors import listed
from hybridloc_ros.kinds import KINDS, MARKER, kind_of
from hybridloc_ros.measurements import (
    Measurement,
    Message,
)
from hybridloc_ros.recordings.recording import Topic
from hybridloc_ros.site.description import Site


def topic_table(topics: Sequence[Topic]) -> str:
    """Lay out topics with their counts and rates."""
    names = max((len(topic.name) for topic in topics), default=0)
    kinds = max((len(topic.kind) for topic in topics), default=0)
    lines = []
    for name, kind, count, duration in topics:
        rate = f"  {count / duration:7.1f} Hz" if count > 1 and duration > 0 else ""
        lines.append(f"  {name:{names}}  {kind:{kinds}}  {count:7}{rate}")
    return "\n".join(lines)


def streams(messages: Sequence[Message]) -> list[Topic]:
    """Describe the measurements of each sensor as a topic, for a recording that has none of its own."""
    measurements = [m for m in messages if isinstance(m, Measurement) and kind_of(m) in KINDS]
    counts = Counter((m.source, kind_of(m).title) for m in measurements)
    duration = measurements[-1].time - measurements[0].time if measurements else 0.0
    return [Topic(name, kind, count, duration) for (name, kind), count in sorted(counts.items())]


def heard_ids(site: Site, messages: Sequence[Message]) -> Iterator[str]:
    """Yield lines on the ids that were heard, those of them that are unknown, and those that never were."""
    heard = Counter(landmark for m in messages for landmark in kind_of(m).heard(m))
    beacons, markers = (
        Counter({name: count for (own, name), count in heard.items() if own == kind})
        for kind in ("beacon", "marker")
    )
    radios = [name for robot in site.robots.values() for name in robot.range_sensors]
    worn = [name for robot in site.robots.values() for name in robot.markers]
    yield from _ids("beacon", "heard", beacons, [*site.beacons, *site.unplaced_beacons], radios)
    yield from _ids("marker", "seen", markers, [*site.markers, *site.unplaced_markers], worn)
    if not markers and MARKER in map(kind_of, messages):
        yield "no image has a marker in it; check the dictionary"


def _ids(kind: str, verb: str, counts: Counter[str], fixed: list[str], mobile: list[str]) -> Iterator[str]:
    def with_count(name: str) -> str:
        return f"'{name}' ({counts[name]}x)"

    names = sorted(counts, key=lambda name: (len(name), name))
    silent = [name for name in fixed if name not in counts]
    if known := [name for name in names if name in fixed or name in mobile]:
        yield f"{kind}s {verb}: {', '.join(map(with_count, known))}"
    if silent:
        yield f"{kind}s never {verb}: {listed(silent)}"
    lowered = {name.lower(): name for name in silent}
    for name in names:
        if name not in known:
            # An id that was mistyped in the site file is one of those that were never heard.
            close = difflib.get_close_matches(name.lower(), lowered, n=1)
            mend = f"is it the site's '{lowered[close[0]]}'?" if close else "add it to the site file"
            yield f"unknown {kind} {with_count(name)}; {mend}"
