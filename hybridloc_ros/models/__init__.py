"""One file for each kind of measurement and of motion."""
