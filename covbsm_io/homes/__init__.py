"""The files of home automation: rooms as outlines, and the nodes that listen in them."""
