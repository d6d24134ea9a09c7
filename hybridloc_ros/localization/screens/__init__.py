"""Tests of the raw readings, which need no pose: for repeats, for units, and of an IMU against gravity."""
