"""What a process model has to provide, and the variables that say where a robot is and how it moves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, cast

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.tuning import FAILURES, IMUS, PRIORS
from hybridloc_ros.core.variables import Variable

STEP = 0.1  # seconds between knots
YAW = 5  # its place in a pose


class Body(NamedTuple):
    """The variables of a robot's centre, along the map's axes. A process model keeps those that it needs."""

    pose: Variable
    velocity: Variable
    angular_velocity: Variable
    delay: Variable  # seconds by which the others lag behind the stamps, since odometry or an IMU drives them

    @classmethod
    def of(cls, robot: int, *, planar: bool) -> "Body":
        """Declare them. A planar robot has unknowns only for x, y and the heading."""
        up = 0.0 if planar else 1.0
        far, tilt, (level, climb, rock, turn) = PRIORS.anywhere, PRIORS.upright * up, PRIORS.unknown_twist
        return cls(
            Variable("pose", robot, (far, far, far * up, tilt, tilt, PRIORS.any_heading), is_pose=True),
            Variable("velocity", robot, (level, level, climb * up)),
            Variable("angular velocity", robot, (rock * up, rock * up, turn)),
            Variable("delay", robot, (IMUS.imu_delay,), faulty=FAILURES.clock[1:]),
        )

    @property
    def robot(self) -> int:
        """The robot's number."""
        return cast("int", self.pose.name)

    @property
    def planar(self) -> bool:
        """Whether its height and tilt are held."""
        return not self.pose.sigmas[2]


class Transition(NamedTuple):
    """The s states of n robots, one step on."""

    states: Array  # (n, s)
    jacobians: Array  # (n, s, k) by the states and then the parameters
    noises: Array  # (n, s, s) before adaptation


class Process(ABC):
    """How robots move from one knot to the next. The first of its states is the pose."""

    # For each state, the factor that adapts its noise. States with correlated noise share one.
    groups: ClassVar[tuple[int, ...]]
    limits: ClassVar[Sequence[tuple[float, float]]]  # on each of those factors

    @abstractmethod
    def states(self, body: Body) -> Sequence[Variable]:
        """Return the variables that it moves."""

    def parameters(self, body: Body) -> Sequence[Variable]:
        """Return the biases of its inputs."""
        del body
        return ()

    @abstractmethod
    def advance(self, values: Array, inputs: Array) -> Transition:
        """Step n robots, from their states and parameters (n, k) and what their own sensors read (n, p)."""
