"""Poses, rotations and small linear algebra."""
