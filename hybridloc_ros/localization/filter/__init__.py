"""Tracking: a bank of iterated Kalman filters."""
