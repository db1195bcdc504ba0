"""The project's own JSON files. Each has a version, and every earlier version still opens."""
