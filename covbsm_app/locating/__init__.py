"""Positions of phones and tags: from a log, or from a stream of readings."""
