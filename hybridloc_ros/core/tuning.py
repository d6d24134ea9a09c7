"""The numbers that shape an estimate, each with its unit and its reason. One set serves all robots and sites.

None is an option: `hybridloc replay` saves them beside its results, so that those can be traced. A cost is minus twice
a log-likelihood. "Sigmas" are multiples of the noise that the site file states.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Losses:
    """Where least squares turns robust."""

    knee: float = 6.0  # the squared, whitened residual up to which a measurement counts in full
    rejected: float = 0.2  # a weight below this marks an outlier: about 4.6 standard deviations
    jolt: float = 60.0  # the cost at which a step of motion turns heavy-tailed: robots get carried
    odd_bias: float = 9.0  # the same for a bias: one antenna may be unlike the others
    gross: float = 4.0  # sigmas by which a measurement misses, for a solver with no robust loss to drop it
    snapshot_outlier_cost: float = 8.0  # below `rival_cost`, so that one echo alone never rules a pose out


@dataclass(frozen=True)
class Priors:
    """A robot of which nothing is known, as standard deviations."""

    anywhere: float = 100.0  # m
    upright: float = 0.3  # rad of tilt
    any_heading: float = math.pi / math.sqrt(3)  # rad: an angle that is uniform on the circle
    unknown_twist: tuple[float, ...] = (1.0, 0.3, 0.3, 0.7)  # level and upward m/s; tilting and turning rad/s
    steepest: float = 1.05  # rad of tilt, sustained, from which an IMU's mount is taken to be wrong
    heading_lost: float = 1.0  # rad^2: above this variance a heading means nothing
    heading_found: float = 0.25  # rad at which an angle serves as well as its cosine and sine
    headings: int = 4  # hypotheses that share the circle: each converges from 45 degrees off


@dataclass(frozen=True)
class RadioModel:
    """The errors of ranges and range differences."""

    sensor_offset: float = 2.0  # sigmas: a radio with more noise also has more antenna delay
    beacon_offset: float = 0.35  # sigmas: beacons of one make are much alike
    range_scale: float = 0.02  # the speed of sound changes by 2% in 10 K
    link_error: float = 0.7  # sigmas, at first: reflections and antenna patterns, which last
    link_reach: tuple[float, float] = (0.2, 2.0)  # m of travel in which it is forgotten: to a beacon, a robot
    link_angle: float = 0.15  # rad of direction from a beacon that add to that: far off, little changes
    link_lifetime: float = 30.0  # s in which it is forgotten at rest, as people and things move
    range_spacing: float = 0.1  # s: even the white part of closer readings is partly shared
    warming: float = 0.05  # sigmas per root second by which a radio's offset wanders
    pair_offset: float = 0.5  # sigmas: two beacons keep time by a radio path with an error of its own


@dataclass(frozen=True)
class MotionModel:
    """With no odometry or IMU. Each list is for level motion, climbing, tilting and turning."""

    acceleration: tuple[float, ...] = (0.5, 0.1, 0.05, 0.3)  # (m or rad)^2/s^3 at first: a brisk walk
    persistence: tuple[float, ...] = (5.0, 2.0, 0.5, 3.0)  # s in which a speed is forgotten
    height_spring: float = 1.0  # 1/s^2 toward the usual height: indoors, what goes up soon comes down
    tilt_spring: float = 0.15  # 1/s^2, so that a tilt which nothing observes stays near `upright`
    height_wander: float = 0.002  # m^2/s of the usual height, at first; a climbing drone teaches more
    usual_height: float = 0.5  # m from where the robot is first found
    # Limits on what is learned. A robot that has stood still for long must not be caught out when it starts.
    least_acceleration: tuple[float, ...] = (0.05, 0.05, 0.05, 0.05, 0.4)  # the last: the usual height
    most_acceleration: tuple[float, ...] = (10.0, 10.0, 200.0, 30.0, 100.0)
    clock_doubt: float = 0.02  # s between two robots' clocks
    neighbour_acceleration: float = 0.5  # m/s^2 and rad/s^2 since its last report


@dataclass(frozen=True)
class DriveModel:
    """The errors of odometry. Each list is the variance that it adds at first, in the groups of `MotionModel`."""

    per_metre: tuple[float, ...] = (1e-3, 1e-4, 1e-5, 5e-6)
    per_radian: tuple[float, ...] = (3e-3, 1e-5, 1e-5, 5e-4)
    per_second: tuple[float, ...] = (1e-5, 1e-5, 1e-6, 2e-6)
    odometry_scale: float = 0.03  # of distances and of turns: tyres wear
    pivot: float = 0.1  # m by which the turning point is behind where the mounts say
    heading_drift: float = 0.003  # rad/s
    odometry_tilt: float = 0.02  # rad: an odometry frame is level (REP-105)
    leap: tuple[float, float] = (0.3, 1.0)  # m and rad by which no real step differs from the one before
    odometry_limits: tuple[float, float] = (0.01, 100.0)  # on the learned factors of its noise


@dataclass(frozen=True)
class ImuModel:
    """The errors of an IMU. The noises are far above data sheets', since vibration and timing dominate."""

    accelerometer_noise: float = 0.05  # m/s^2 per root hertz, at first
    gyroscope_noise: float = 0.005  # rad/s per root hertz, at first
    accelerometer_bias: float = 0.2  # m/s^2
    gyroscope_bias: float = 0.01  # rad/s
    imu_bias_lifetime: float = 2000.0  # s: they follow the temperature
    imu_scale: float = 0.02
    imu_delay: float = 0.04  # s: filters and buses
    imu_tilt: float = 0.15  # rad between up and the mean specific force of a moving robot
    imu_limits: tuple[float, float] = (0.5, 100.0)  # on the learned factors of its noise


@dataclass(frozen=True)
class Learning:
    """How fast, and how far, the noises are learned."""

    noise_evidence: tuple[float, float] = (10.0, 50.0)  # readings: the stated noise's worth, and the memory
    most_noise: float = 10.0  # on the stated variance
    lasting_limits: tuple[float, float] = (0.05, 10.0)  # on the variance of lasting errors
    # In independent samples: the prior's worth, and the memory
    lasting_evidence: tuple[float, float] = (2.0, 30.0)
    process_evidence: tuple[float, float] = (0.2, 10.0)  # the same for process noise, as Fisher information
    process_stride: float = 0.3  # the most that its logarithm changes in a step
    bias_period: float = 1.0  # s between exchanges of what was learned of the biases


@dataclass(frozen=True)
class UnseenErrors:
    """What no residual shows, and is added to each output."""

    shared_error: float = 0.7  # sigmas, times the learned size of lasting errors: survey and antennas
    fine_ranging: float = 0.055  # m of sigma below which that share shrinks: such sites are surveyed to match
    latency: float = 0.03  # s by which stamps are commonly off, as when a driver takes the time of arrival
    marker_distance: float = 1.5  # m at which a bearing's sigma stands in, for a robot with no range sensor
    calibration_floor: float = 0.008  # m: about what one lap leaves in a calibration


@dataclass(frozen=True)
class Search:
    """When a snapshot may start a robot, or challenge its pose."""

    kidnapping: float = 24.0  # the cost of having been carried off: a misread id must not move a robot
    youth: float = 4.0  # s in which a new start earns that protection
    start_margin: float = 0.2  # m and rad: a fix's measurements were not simultaneous, and some count again
    fewest_to_relocalize: int = 4  # observations
    search_period: float = 0.3  # s between snapshots while a robot is unplaced, new or doubted
    check_period: float = 10.0  # s between them otherwise: a wrong pose can fit well enough
    outlier_memory: float = 0.25  # the weight of each epoch in a robot's outlier rate
    suspicious: float = 0.3  # the outlier rate at which the search starts
    glimpse: float = 0.55  # s for which a marker must have been seen to start a robot: ids get misread
    alignment_error: float = 0.0375  # of a marker's distance, after aligning a few by their positions


@dataclass(frozen=True)
class Silences:
    """How long a measurement counts."""

    coasting: float = 2.0  # s without a measurement that fits
    wheeled_coasting: float = 5.0  # the same with odometry and a radio
    adrift: float = 10.0  # the same with odometry and only cameras, or while a team measures only itself
    link_retention: float = 10.0  # s after a link was last heard
    landmark_retention: float = 60.0  # s after a beacon was


@dataclass(frozen=True)
class Sides:
    """Mirror images, rivals, and the priors that choose between them."""

    rival_cost: float = 9.0  # behind the best, up to which a rival stands: three standard deviations
    rival_cost_share: float = 0.1  # or that share of the best's cost, if more: real errors are correlated
    nearby: float = 0.3  # m: a rival this close only widens the covariance
    thin: float = 0.1  # of their length, within which points lie in a plane
    bounds_softness: float = 0.5  # m beyond the bounds that cost 1 in each epoch
    bounds_cost: float = 4.0  # at most
    far_outside: float = 1.0  # m beyond the bounds, and three standard deviations, at which "ok" is withheld
    crossing_speed: float = 0.25  # m/s across the beacons' plane and near it, from which the side is in doubt
    above_beacons: float = 0.3  # the cost in each epoch of being on the unlikely side of level beacons


@dataclass(frozen=True)
class OutlierModel:
    """The errors of a reading that are not Gaussian."""

    gross_share: float = 0.02  # of all readings, which are off either way: a glitch, or a misread id
    gross_size: float = 10.0  # sigmas: the width of their Cauchy distribution
    blocked_share: float = 0.03  # of a sensor's readings that make a detour, at first
    detour_scale: tuple[float, float] = (2.0, 0.02)  # sigmas, and m for each m of range
    blockage: float = 10.0  # s in which a link forgets whether it was blocked
    memory: float = 200.0  # readings from which the share and the size of detours are learned


@dataclass(frozen=True)
class FailureModel:
    """The priors of failures. A price is minus twice the logarithm of a transition's probability."""

    failing: float = 16.0  # the price of a source's failure, or of a jump in its calibration
    relapsing: float = 8.0  # and of one that has failed before
    recovering: float = 4.0
    too_short: float = (
        10.0  # each second, for a failed link that reads too short: walls explain only long ones
    )
    telling: float = 7.0  # standard deviations by which a failed beacon is off, as a rule
    displacement: float = 1.5  # m by which a failed landmark is off
    scale: float = 1.3  # by which a wrong unit, wheel or sign changes what odometry or a gyroscope reads
    jump: float = 0.25  # m by which failing odometry has pulled the pose off before that shows
    clock: tuple[float, float] = (0.005, 0.5)  # s by which a sensor's stamps are off: healthy, and failed
    surprise: float = 12.0  # the running excess of squared innovations at which the motion is doubted
    naming_delay: float = 2.0  # s for which a failure must last to be named: people walk past


@dataclass(frozen=True)
class BankLimits:
    """Which hypotheses are kept, and how they are weighed."""

    most: int = 8
    hopeless: float = 40.0  # cost behind the leader
    trial: float = 3.0  # s in which a proposal must get within `FailureModel.failing` of the leader
    temper: float = 2.0  # real errors are correlated, so differences of cost count for this much less
    rival_share: float = 0.05  # of the probability, from which a rival elsewhere withholds "ok"


@dataclass(frozen=True)
class SnapshotWatch:
    """What snapshot mode remembers of earlier fixes, for the status alone."""

    miss_memory: float = 0.35  # the weight of each reading in the share of a source's that miss
    doubt: float = 0.5  # and the share at which it is doubted: two in a row
    fastest: float = 3.0  # m/s between two fixes that have little else to check them


LOSSES, PRIORS, LEARNING, UNSEEN = Losses(), Priors(), Learning(), UnseenErrors()
RADIOS, MOTION, DRIVES, IMUS = RadioModel(), MotionModel(), DriveModel(), ImuModel()
SEARCH, SILENCES, SIDES = Search(), Silences(), Sides()
OUTLIERS, FAILURES, BANK, WATCH = OutlierModel(), FailureModel(), BankLimits(), SnapshotWatch()
