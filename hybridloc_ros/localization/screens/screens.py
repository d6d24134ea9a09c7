"""All screens of a filter, as they stand at one knot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.sources import IMU, Source
from hybridloc_ros.localization.causes import STUCK
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.localization.repeats import Repeats
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.screens.imu import SILENT, ImuScreen
from hybridloc_ros.localization.screens.units import wrong_units

_UNHEARD = ImuScreen()
_FINEST = 0.01  # m: the noise that is assumed of what no radio measures


@dataclass
class Screens:
    """What fails a screen is left out of every hypothesis."""

    scene: Scene
    repeats: Repeats = field(default_factory=Repeats)
    imus: dict[str, ImuScreen] = field(default_factory=dict)
    units: Mapping[Source, str] = field(default_factory=dict)  # the sensors that do not give metres, and why
    shunned: frozenset[Source] = frozenset()  # those of them for which another sensor stands in

    def copy(self) -> "Screens":
        """Return one that can be changed without changing this one."""
        return Screens(self.scene, self.repeats.copy(), dict(self.imus), self.units, self.shunned)

    def motion(self, reckonings: Sequence[Reckoning]) -> Sequence[Reckoning]:
        """Take in the robots' steps, and return them without the IMUs whose readings cannot be right.

        Of a robot's IMUs, the one that has been sound for longest comes first.
        """
        if not self.scene.owners("imus"):
            return reckonings
        steps = {step.name: step for reckoning in reckonings for step in reckoning.imus}
        for name in self.scene.owners("imus"):
            self.imus[name] = self.imus.get(name, _UNHEARD).after(
                steps.get(name), level=self.scene.site.planar
            )
        sound = ([step for step in r.imus if not self.imus[step.name].flaw] for r in reckonings)
        by_record = (sorted(steps, key=lambda step: -self.imus[step.name].flawless) for steps in sound)
        return [Reckoning(r.odometry, tuple(steps)) for r, steps in zip(reckonings, by_record, strict=True)]

    def newly_flawed(self) -> list[str]:
        """Name the IMUs whose readings have proved wrong at this knot."""
        return [
            name for name, screen in self.imus.items() if screen.flaw not in ("", SILENT) and not screen.age
        ]

    def admits(self, observation: Observation) -> bool:
        """Take in a link's latest observation, and tell whether it may be used."""
        sigma = self.scene.sensor_sigmas.get(observation.link[0], _FINEST)
        return self.repeats.admits(observation, sigma) and (not self.shunned or self.passes(observation))

    def passes(self, observation: Observation) -> bool:
        """Tell whether an observation's link is in use."""
        shunned = self.shunned and observation.factors[0].sources(observation)[-1] in self.shunned
        return not shunned and observation.link not in self.repeats.stuck

    def check_units(self, latest: Sequence[Observation]) -> bool:
        """Test one robot's latest observations. Tell whether a sensor is newly left out, which spoils all so far."""
        self.units = wrong_units(self.scene, latest, self.units)
        others = any(o.factors[0].sources(o)[-1] not in self.units for o in latest)
        before, self.shunned = self.shunned, frozenset(s for s in self.units if others or s in self.shunned)
        return bool(self.shunned - before)

    def left_out(self, robot: int) -> set[Source]:
        """Return a robot's sources that are stuck, and its IMUs whose readings cannot be right."""
        flawed = (name for name in self.scene.bodies[robot].imus if self.imus.get(name, _UNHEARD).flaw)
        return {*self.repeats.sources(robot), *(Source(IMU, name) for name in flawed)}

    def causes(self, robot: int) -> dict[Source, str]:
        """Return what the user is told of a robot's sources."""
        owners, causes = self.scene.mounts, dict.fromkeys(self.repeats.sources(robot), STUCK)
        causes |= {s: cause for s, cause in self.units.items() if owners.sensor_owners.get(s.name) == robot}
        imus = {
            Source(IMU, name): self.imus.get(name, _UNHEARD).cause for name in self.scene.bodies[robot].imus
        }
        return causes | {source: cause for source, cause in imus.items() if cause}
