"""What it takes for `check` to blame a beacon or marker. The numbers were chosen on the STAR-loc recordings."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    """A cost is minus twice a log-likelihood."""

    spacing: float = 0.2  # s: with no link error, a link's closer readings would count twice
    landmark_shift: float = 0.3  # m: keeps a freed landmark from drifting where nothing measures it
    least_gain: float = 60.0  # the cost that a mend must save in all
    least_gain_ratio: float = 1.2  # the least saving per measured number, over the mean cost left
    rival_share: float = 0.1  # of a mend's gain, within which another mend is named beside it
    usual_offset: float = 2.5  # sigmas by which a healthy beacon may read longer or shorter than the others
    least_move: float = 0.1  # m
    mirror_ratio: float = 1.5  # a site's cost over its mirror image's, from which it is called mirrored
    near_symmetry: float = 0.3  # of a layout's radius: within this, its beacons may be taken for each other


THRESHOLDS = Thresholds()
