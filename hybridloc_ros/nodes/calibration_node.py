"""`calibration_node`: ties the markers to the beacons while the robot drives, and remembers the result."""

import math
from dataclasses import replace
from pathlib import Path

from tf2_msgs.msg import TFMessage

from hybridloc_ros.calibration.calibration_file import calibration_beside, load_calibration, save_calibration
from hybridloc_ros.calibration.calibrator import SAMPLES, Calibrator
from hybridloc_ros.calibration.drive_log import DriveLog
from hybridloc_ros.calibration.self_calibration import SelfCalibration
from hybridloc_ros.calibration.survey.report import SurveyReport
from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.errors import InputError
from hybridloc_ros.kinds import sensor_inputs
from hybridloc_ros.measurements import Calibration, Measurement, Message, StaticTransform
from hybridloc_ros.messages import topics
from hybridloc_ros.messages.encoding import VISUAL_FRAME
from hybridloc_ros.nodes.base import LATCHED, ReportingNode, encode, run
from hybridloc_ros.nodes.diagnostics import Health
from hybridloc_ros.nodes.listener import Gate

# Offsets and scales are left to the tracker, since the latched calibration cannot carry them.
_SURVEY_GOALS = ("markers", "beacons", "visual", "lever")


class CalibrationNode(ReportingNode):
    """Gathers samples until they suffice, then latches and saves the calibration."""

    def __init__(self) -> None:
        super().__init__("calibration_node")
        site_path, site = self.site_parameter()
        robot = self.robot_parameter(site)
        file = self.parameter("file", "", "Where the calibration is kept. By default, beside the site file.")
        samples = self.parameter("samples", SAMPLES, "How many distinct poses to gather.", within=(10, 500))
        afresh = self.parameter("recalibrate", False, "Calibrate again, even if the file exists.")
        self._saves = self.parameter("save", True, "Whether a new calibration is saved without asking.")
        self._map_frame = self.parameter("map_frame", "map", "The beacons' frame.")
        self._file = Path(file).expanduser() if file else calibration_beside(site_path)
        self._calibration: Calibration | None = None
        self._fit: SelfCalibration | None = None
        self._gathering = self._loaded = False
        self._summary = "nothing to calibrate: everything in the site file has its place in the map"
        self._publisher = self.create_publisher(TFMessage, "calibration", LATCHED)
        self._static = self.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._visual = any(marker.visual for marker in site.markers.values())
        self._unplaced = bool(site.unplaced_markers or site.unplaced_beacons)
        if not (self._visual or self._unplaced):
            self.get_logger().info(self._summary)
            return

        self._site_path, self._site, self._robot = site_path, site, robot
        self._drive = DriveLog(self.problems)
        self._transforms: dict[str, StaticTransform] = {}
        self._arrived: list[Message] = []
        body, gate = replace(site.robots[robot], imus={}), Gate()
        for source in (topics.STATIC_INPUT, *sensor_inputs(robot, body)):
            self.listen_to(source, self._arrived.append, gate=gate)
        for name, handle in (("restart", self._restart), ("save", self._save), ("survey", self._survey)):
            self.serve(f"~/{name}", handle)
        self.create_timer(1.0, self._try_to_solve)
        self._calibrator = Calibrator(site, robot, samples, self.problems) if self._visual else None
        if self._visual and self._file.exists() and not afresh:
            self._latch(load_calibration(self._file))
            self._loaded = True
            self._say(f"calibration loaded from {self._file}")
        else:
            self._restart()

    def health(self) -> Health:
        """Report the progress, or the result."""
        return Health(summary=self._summary)

    def on_tick(self) -> None:
        """Take in what has arrived."""
        if self.listeners:
            for listener in self.listeners:
                listener.drain()
            batch = sorted(self._arrived, key=lambda message: getattr(message, "time", -math.inf))
            self._arrived.clear()
            for message in batch:
                self._take(message)

    def _take(self, message: Message) -> None:
        if isinstance(message, StaticTransform):
            self._transforms[message.child] = message
        elif isinstance(message, Measurement) and (self._gathering or self._unplaced):
            self._drive.add(message)
        if self._calibrator and (self._gathering or isinstance(message, StaticTransform)):
            self._calibrator.add(message)

    def _try_to_solve(self) -> None:
        if not (self._gathering and self._calibrator):
            return
        self.on_tick()
        try:
            fit = self._fit = self._calibrator.solve()
        except InputError as lack:
            self._say(str(lack))
            return
        self._gathering = self._loaded = False
        self._latch(self._calibrator.calibration(fit))
        held = "".join(f"; lever arm held along camera axis {axis.round(2) + 0}" for axis in fit.unobservable)
        summary = f"calibrated from {fit.inliers.sum()} of {len(fit.inliers)} samples"
        self._say(f"{summary}, residual {fit.residual:.3f} m{held}; {self._try_to_save()}")

    def _latch(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._publisher.publish(encode.calibration(self.now(), calibration, self._map_frame))
        self._static.publish(
            encode.transforms(self.now(), [(self._map_frame, VISUAL_FRAME, calibration.map_from_visual)])
        )

    def _restart(self) -> str:
        self._drive.clear()
        self._gathering = True
        if self._calibrator:
            self._calibrator.restart()
            self._say("gathering samples; any earlier calibration stands until there is a new one")
        else:
            self._say("drive loops past all the markers and beacons, then call ~/survey")
        return self._summary

    def _survey(self) -> str:
        """Solve the whole drive jointly. This needs no fix from ranges alone, and maps what has no position."""
        self.on_tick()
        if not (drive := self._drive.measurements()):
            raise InputError("no drive has been gathered; call ~/restart, and then drive")
        target = self._site_path.with_suffix(".surveyed.yaml")
        messages: list[Message] = [*self._transforms.values(), *drive]
        result = survey(self._site, self._robot, messages, _SURVEY_GOALS, self.problems)
        report = SurveyReport(result)
        details = report.save(self._site_path, target)
        if not report.verdict.passed:  # gathering continues, so a longer drive may pass
            self._say(f"the survey failed: {report.verdict.reason}")
            raise InputError(f"{report.brief()}\nsee {details}")
        calibrator = self._calibrator
        if calibrator and (calibration := result.calibration(calibrator.camera, calibrator.sensor)):
            self._latch(calibration)
            self._fit, self._loaded = None, False
            self._try_to_save()
        self._gathering = False
        self._say(f"surveyed: start the localizer with site {target}")
        return f"{report.brief()}\n{self._summary}"

    def _save(self) -> str:
        if self._calibration is None:
            raise InputError(f"nothing to save yet: {self._summary}")
        if not (self._loaded and self._file.exists()):  # rewriting a loaded file would lose its details
            save_calibration(self._file, self._calibration, self._fit)
        return f"saved in {self._file}"

    def _try_to_save(self) -> str:
        if not self._saves:
            return "not saved, as `save` is false"
        try:
            return self._save()
        except InputError as error:
            self.problems.add(str(error))
            return f"not saved: {error}"

    def _say(self, summary: str) -> None:
        if summary != self._summary:
            self.get_logger().info(summary)
        self._summary = summary


def main() -> None:
    """Run the node."""
    run(CalibrationNode)


if __name__ == "__main__":
    main()
