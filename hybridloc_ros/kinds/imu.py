"""An IMU's samples. They drive the motion model."""

from dataclasses import replace
from functools import partial
from typing import Any

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.kinds.columns import Name, Vector
from hybridloc_ros.kinds.kind import Kind
from hybridloc_ros.measurements import ImuSample
from hybridloc_ros.messages import decoding, px4, topics
from hybridloc_ros.messages.encoding import Encoder
from hybridloc_ros.messages.field_paths import FieldsOf
from hybridloc_ros.site.description import Robot


class _Samples(Kind[ImuSample, Observation]):
    title, measurement = "IMU samples", ImuSample
    section, noun, optional = "imus", "IMU", True
    file = "imu.csv"
    columns = (Name("imu", "imus"), Vector("acceleration", "a"), Vector("angular_velocity", "w"))
    message, usual_topic = topics.IMU, "imu"

    def inputs(self, name: str, robot: Robot) -> list[topics.Input]:
        usual = zip(robot.imus, super().inputs(name, robot), strict=True)
        return [replace(source, adapt=partial(_adapted, device)) for device, source in usual]

    def decode(self, message: Any, device: str) -> list[ImuSample]:
        return decoding.imu_samples(message, device)

    def encode(self, measurement: ImuSample, robot: Robot, encoder: Encoder) -> tuple[str, Any]:
        frame = robot.imus[measurement.imu].frame or measurement.imu
        return self.topic(robot, measurement.imu), encoder.imu(measurement, frame)


def _adapted(device: str, kind: str, _: FieldsOf) -> topics.Decoder | None:
    return partial(px4.imu_samples, imu=device) if kind == px4.SENSOR_COMBINED else None


IMU = _Samples()
