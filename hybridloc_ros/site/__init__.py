"""The room and its robots, and the file that describes them."""
