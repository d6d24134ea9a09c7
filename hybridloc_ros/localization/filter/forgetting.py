"""What the filter forgets when the site is edited: all about the edited landmarks, and nothing else."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from hybridloc_ros.core.factors import Link, Observation
from hybridloc_ros.core.variables import Key
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.filter.failures import offset_key
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.models.range import RANGE_SCALE
from hybridloc_ros.site.changes import SiteChange


def forget(
    hypotheses: Sequence[Hypothesis], heard: Mapping[Link, Observation], change: SiteChange
) -> dict[Link, Observation]:
    """Change the hypotheses, and return the links of `heard` that remain."""
    edited = {*change.removed, *change.changed}
    beacons = {landmark.name for landmark in edited if landmark.kind == "beacon"}

    def is_edited(observation: Observation) -> bool:
        return not edited.isdisjoint(kind_of(observation).landmarks(observation))

    def is_of_a_beacon(key: Key) -> bool:
        return not beacons.isdisjoint(key[1] if isinstance(key[1], tuple) else [key[1]])

    for hypothesis in hypotheses:
        _widen_poses(hypothesis, change)
        gaussian, fits = hypothesis.gaussian, hypothesis.fits
        stale = {channel for channel, fit in fits.items() if is_edited(fit.reading.observation)}
        own = {
            key
            for key, variable in gaussian.layout.variables.items()
            if variable.local and is_of_a_beacon(key)
        }
        gaussian.leave(own | {offset_key(channel) for channel in stale})
        gaussian.dormant = {key: known for key, known in gaussian.dormant.items() if not is_of_a_beacon(key)}
        hypothesis.forget(stale)
        if (
            change.recalibrated
        ):  # the new offsets and scales may already hold what all ranges were found to share
            for key, variable in gaussian.layout.variables.items():
                if variable.kind in ("offset", RANGE_SCALE.kind) and not variable.local:
                    gaussian.reset(key)
    return {link: observation for link, observation in heard.items() if not is_edited(observation)}


def _widen_poses(hypothesis: Hypothesis, change: SiteChange) -> None:
    """Allow for the pull of the wrong places: about the mean move of the landmarks that a robot has been using."""
    for robot in hypothesis.tracks:
        used = (fit.reading for fit in hypothesis.fits.values() if not hypothesis.spoils(fit.reading))
        observations = [reading.observation for reading in used if reading.observation.observer == robot]
        moves = [
            change.changed.get(landmark, 0.0) for o in observations for landmark in kind_of(o).landmarks(o)
        ]
        hypothesis.gaussian.widen(("pose", robot), [fmean(moves or [0.0]) ** 2] * 3 + [0.0] * 3)
