"""Writes a first site file from what a recording holds, and from the positions that people already have."""
