"""The integrity monitor: finds the source that the others contradict, leaves it out, and names it."""
