"""The warnings about a sheet's walls: those that were guessed, and those that may be missing."""

import shlex
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import shapely

from covbsm_io.sheets.groups import group_names
from covbsm_io.sheets.lines import BROAD_M, hull, share_near, thickness
from covbsm_io.sheets.walls import guess_walls
from covbsm_io.walls.layers import Materials, guess_role, matching_layers, quoted_list

_LEAST_MISSED_M = 2.5
# Half of the widest gap that a door or a window leaves.
_HALF_GAP_M = 1.6


def given_layers(layers: Collection[str], materials: Materials | None) -> set[str]:
    keys = materials if isinstance(materials, Mapping) else ()
    return {name for key in keys for name in matching_layers(str(key), layers)}


def guessed_walls_doubts(
    table: pd.DataFrame, guessed: list[str], materials: Materials | None
) -> list[str]:
    """Say which of a table's layers are guesses, unless the user has said what the walls are."""
    given = given_layers(dict.fromkeys(table["layer"]), materials)
    walls = [name for name in guessed if guess_role(name).role == "wall"]
    if set(walls) <= given:
        return []
    shapes = table["geometry"].to_numpy()
    length = pd.Series(shapely.length(shapes) * (thickness(shapes) < BROAD_M))
    left = length.groupby(table["layer"]).sum().drop(list(given))
    left = left[[not guess_role(name).role for name in left.index]]
    doubt = (
        f"No layer is named as walls, so they were guessed from their shapes: "
        f"{quoted_list(guessed)}. Check them with 'covbsm inspect'. Confirm a group with "
        f"{_flag(walls[0], 'brick')}, or leave it out with {_flag(walls[0], 'ignore')}"
    )
    if len(left):
        doubt += f"; add another as in {_flag(left.idxmax(), 'brick')}"
    return [f"{doubt}."]


def missed_walls_doubts(
    walls: pd.DataFrame, others: pd.DataFrame, materials: Materials | None
) -> list[str]:
    """Name the groups among the `others`, which are on no layer, that would add to the walls."""
    groups = dict(list(others.groupby(group_names(others)))) if len(others) else {}
    for name in given_layers(groups, materials) | {"other"}:
        groups.pop(name, None)
    if not groups:
        return []
    named = {f"walls {style}": own for style, own in walls.groupby("style")}
    drawn, missed = walls["geometry"].to_numpy(), []
    for own in guess_walls(named | groups, np.empty(0, object)):
        new = shapely.length(own.walls) @ (1 - share_near(own.walls, drawn, 0.35))
        missed += [own.group] * bool(own.group in groups and new > _LEAST_MISSED_M)
    if not missed:
        return []
    return [
        f"Lines that look like walls are on no layer of walls, and were left out: "
        f"{quoted_list(missed)}. Use them as in {_flag(missed[0], 'brick')}, or else give "
        f"{_flag(missed[0], 'ignore')}."
    ]


def open_floor_doubts(built: pd.Series) -> list[str]:
    """Warn if the walls, with their doors and windows shut, enclose little of what they span."""
    shapes = built.to_numpy()
    grown = shapely.get_parts(shapely.union_all(shapely.buffer(shapes, _HALF_GAP_M, quad_segs=2)))
    enclosed = shapely.buffer(shapely.polygons(shapely.get_exterior_ring(grown)), -_HALF_GAP_M)
    # Each part is judged against its own span, since a sheet may show several floors.
    spans = sum(hull(shapes[shapely.intersects(part, shapes)]).area for part in grown)
    if shapely.area(enclosed).sum() > 0.5 * spans:
        return []
    return [
        "Its walls enclose little, so the floor's edge is a guess. Check it, and give the floor "
        "with --area or outline it with edit_plan."
    ]


def _flag(layer: str, material: str) -> str:
    return f"--materials {shlex.quote(f'{layer}={material}')}"
