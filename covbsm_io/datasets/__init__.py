"""Public surveys by name: their pinned files, and a converter for each source."""
