"""Indoor maps: GeoJSON, and IMDF, which is made of it."""
