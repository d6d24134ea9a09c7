"""Poses with no initial guess, each from the measurements of one instant."""
