"""The localizers as a Python class, for programs without ROS."""
