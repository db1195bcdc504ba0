"""The walk that checks mounted beacons, and the page that guides it."""
