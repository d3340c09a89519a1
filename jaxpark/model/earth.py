"""The sphere on which distances are measured."""

EARTH_RADIUS = 6371.0088  # km, the mean radius of WGS 84
