"""Homes, where fixed nodes listen and only the room matters: their files, report and checks."""

# Unless the owner says, an outlet is this high, and may be anywhere along a wall.
OUTLET_HEIGHT_M, OUTLET_SPACING_M = 0.3, 1.0
