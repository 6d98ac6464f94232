"""Bodies, and the sensors on their boundaries."""
