"""walk.html: one offline page that guides a person with a phone, and notes where they were when."""

import base64
import hashlib
import io
import json
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
import pandas as pd
import shapely

from covbsm_app.walk.suggested_walk import BEACON, OPEN_FLOOR, ROOM, suggested_walk
from covbsm_app.walk.waypoints import BEFORE_DOOR, DOORWAY, TURN
from covbsm_io.tables.table import csv_text
from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.building.rooms import room_at
from covbsm_utils.building.walkable import main_direction, stops_people
from covbsm_utils.geometry import Floats, to_xyz
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.propagation.wall_sides import move_off_walls
from covbsm_utils.text import format_level

# Each kind of waypoint in words: in a room without a name, and in one with.
_PLACES = {
    BEACON: ("Next to beacon {number}", "Beacon {number}, {room}"),
    ROOM: ("The middle of the room", "Middle of {room}"),
    OPEN_FLOOR: ("The marked point", "The mark in {room}"),
    DOORWAY: ("In the doorway", "Doorway to {room}"),
    BEFORE_DOOR: ("1 m from the door", "1 m from the door, {room}"),
    TURN: ("The marked turn", "The turn in {room}"),
}
_BACKDROP_PX = 2000
# A verdict on the plan's promise takes 120 scans of a second, and a few seconds have no reading.
_LEAST_SECONDS = 132


def walk_pages(deployment: Deployment) -> dict[str, str]:
    """walk.html; for a building walk_1.html, walk_2.html and so on, from the lowest floor up."""
    if len(floors := deployment.floors) == 1:
        return {"walk.html": walk_html(next(iter(floors.values())))}
    return {
        f"walk_{number}.html": walk_html(floor, level, f"taps_{number}.csv")
        for number, (level, floor) in enumerate(floors.items(), 1)
    }


def walk_html(deployment: Deployment, level: str = "", saved_as: str = "taps.csv") -> str:
    """The page for a walk past one floor's beacons. It needs no network and no other file."""
    plan = deployment.model.plan.snapshot()
    origin = np.floor(plan.area.bounds[:2])
    # A beacon on a wall's line is visited in the room that the model has it in.
    ends = plan.walls[ENDS].to_numpy(float)
    xy = move_off_walls(to_xyz(deployment.beacons, 0), ends, plan.area)[:, :2]
    content = {
        "origin": origin.tolist(),
        "file": saved_as,
        "leastSeconds": _LEAST_SECONDS,
        # As it stands in a row of the saved file.
        "level": level
        and csv_text(pd.DataFrame({"level": [level]})).split("\n", 1)[1].rstrip("\r\n"),
        "beacons": _flat(xy, origin),
        **_plan_content(plan, origin),
        **_route_content(deployment, xy, origin),
    }
    # Taps are stored under this key, so that another plan's page does not take them for its own.
    identity = json.dumps(
        [content[name] for name in ("origin", "area", "beacons", "route")] + [level] * bool(level)
    )
    content["key"] = hashlib.sha256(identity.encode()).hexdigest()[:16]
    folder, name = files(__package__), format_level(level) if level else plan.source.name
    return Template(folder.joinpath("walk.html").read_text("utf-8")).substitute(
        title=escape(f"Walk: {name}" if name else "Walk"),
        floor=escape(level and format_level(level, "Level")),
        file=saved_as,
        # With no "<" in it, no name can end the script.
        content=json.dumps(content, separators=(",", ":")).replace("<", "\\u003c"),
        script="".join(folder.joinpath(n).read_text("utf-8") for n in ("walk_map.js", "walk.js")),
    )


def _route_content(deployment: Deployment, xy: Floats, origin: Floats) -> dict[str, Any]:
    """The waypoints in words and numbers, and what the walker should know about them."""
    plan = deployment.model.plan
    try:
        walk = suggested_walk(plan, xy, deployment.no_coverage)
    except Exception as error:  # The page is of use without a route, and the plan must be saved.
        return {"route": [], "notes": [f"No route was found ({error!r}). Use your own points."]}
    places = walk[["x", "y"]].to_numpy()
    rooms = np.array([*plan.rooms["name"], ""], object)[room_at(plan.rooms, places)]
    # A doorway is in two rooms, so it is named after the one that it leads into.
    rooms = np.where(walk["kind"] == DOORWAY, np.roll(rooms, -1), rooms)
    route = []
    for row, (x, y), room in zip(walk.itertuples(), (places - origin).round(2), rooms, strict=True):
        place = _PLACES[row.kind][bool(room)].format(number=row.beacon + 1, room=room)
        is_door = row.kind in (DOORWAY, BEFORE_DOOR)
        route.append({"x": x, "y": y, "place": place, "joined": row.joined, "isDoor": is_door})
    return {"route": route, "notes": _route_notes(walk, len(xy))}


def _route_notes(walk: pd.DataFrame, beacons: int) -> list[str]:
    notes = []
    if 0 < (passed := int((walk["kind"] == BEACON).sum())) < beacons:
        notes.append(
            f"The floor is too large for one walk. This one passes beacons 1 to {passed} of "
            f"{beacons:,}. For the others, use your own points."
        )
    if breaks := int((~walk["joined"][1:]).sum()):
        notes.append(
            f"The plan shows no door to {breaks} of the waypoints. Get there any way you like: "
            "those stretches are not recorded."
        )
    return notes


def _plan_content(plan: FloorPlan, origin: Floats) -> dict[str, Any]:
    """What the map shows: the area, the walls, the rooms' names and the original drawing."""
    walls = plan.walls[stops_people(plan)]
    ends = walls[ENDS].to_numpy(float).reshape(-1, 2, 2)
    usual_m = {name: material.thickness_m for name, material in plan.materials.items()}
    thickness_m = walls["thickness"].fillna(walls["material"].map(usual_m)).to_numpy(float)
    rooms = plan.rooms[plan.rooms["name"] != ""]
    middles = shapely.get_coordinates(shapely.point_on_surface(rooms["geometry"].to_numpy()))
    rings = shapely.get_rings(shapely.get_parts(plan.area))
    return {
        "area": [_flat(shapely.get_coordinates(ring), origin) for ring in rings],
        "walls": _flat(ends, origin),
        "thickness": thickness_m.round(2).tolist(),
        "direction": main_direction(ends),
        "rooms": list(rooms["name"]),
        "roomPlaces": _flat(middles, origin),
        "backdrop": _backdrop_content(plan, origin),
    }


def _backdrop_content(plan: FloorPlan, origin: Floats) -> dict[str, Any] | None:
    from PIL import Image

    if plan.backdrop is None:
        return None
    pixels, matrix = plan.backdrop.picture(_BACKDROP_PX)
    file = io.BytesIO()
    # Eight greys are enough for a faint background, and make a scan's file far smaller.
    Image.fromarray(pixels | 31).save(file, "png", compress_level=3)
    return {
        "image": "data:image/png;base64," + base64.b64encode(file.getvalue()).decode(),
        "matrix": [*matrix[:, :2].T.ravel(), *matrix[:, 2] - origin],
    }


def _flat(xy: Floats, origin: Floats) -> list[float]:
    """x, y, x, y and so on, in centimetre steps from the origin."""
    return (xy - origin).round(2).ravel().tolist()
