"""Beacons as tables, and as files for CAD, GIS and Wi-Fi planners."""
