"""The release. A test holds setup.py and package.xml to it."""

VERSION = "0.1.0"
