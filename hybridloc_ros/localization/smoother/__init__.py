"""Smoothing: a whole run as one least-squares problem, with the filter's own factors and process models."""
