"""The data: read once, corrected in one place, and described by one model of the noise and one of the instrument."""
