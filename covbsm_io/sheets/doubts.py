"""The warnings about a sheet's walls: those that were guessed, and those that may be missing."""

import shlex
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import shapely

from covbsm_io.sheets.groups import group_names
from covbsm_io.sheets.lines import (
    BROAD_M,
    Shapes,
    is_near,
    share_near,
    sides,
    straight_runs,
    thickness,
)
from covbsm_io.sheets.walls import guess_walls
from covbsm_io.walls.layers import Materials, guess_role, matching_layers, quoted_list
from covbsm_io.walls.strips import lengths, lines

_LEAST_MISSED_M = 2.5
# As a share of the lines of the guessed walls.
_MOST_LEFT_OUT = 0.12


def given_layers(layers: Collection[str], materials: Materials | None) -> set[str]:
    keys = materials if isinstance(materials, Mapping) else ()
    return {name for key in keys for name in matching_layers(str(key), layers)}


def guessed_walls_notes(
    table: pd.DataFrame, guessed: list[str], materials: Materials | None
) -> dict[str, bool]:
    """Say which of a table's layers are guesses, unless the user has said what the walls are.

    Each note comes with whether it is a doubt: so it is if lines that were left out divide rooms.
    """
    given = given_layers(dict.fromkeys(table["layer"]), materials)
    walls = [name for name in guessed if guess_role(name).role == "wall"]
    if set(walls) <= given:
        return {}
    notes = {
        f"No layer is named as walls, so they were guessed from their shapes: "
        f"{quoted_list(guessed)}. Check them with 'covbsm inspect'. Confirm a group with "
        f"{_flag(walls[0], 'brick')}, or leave it out with {_flag(walls[0], 'ignore')}.": False
    }
    built = table.loc[table["layer"].isin(guessed), "geometry"].to_numpy()
    left = {
        name: _dividing_m(own.to_numpy(), built)
        for name, own in table.groupby("layer")["geometry"]
        if not (name in given or guess_role(name).role or name.endswith("-dashed"))
    }
    if sum(left.values()) > _MOST_LEFT_OUT * shapely.length(built).sum():
        name = max(left, key=left.__getitem__)
        doubt = (
            f"Long lines in {name!r} run from the guessed walls across the floor, and "
            f"were left out. If they are walls too, give {_flag(name, 'brick')}, or draw them in "
            f"the editor. If not, give {_flag(name, 'ignore')}."
        )
        notes[doubt] = True
    return notes


def _dividing_m(shapes: Shapes, walls: Shapes) -> float:
    """The length of the long lines that start at walls and lead away, as missed walls would."""
    strips = straight_runs(shapes[thickness(shapes) < BROAD_M])
    strips = strips[lengths(strips) > 1.5]
    if len(strips) == 0:
        return 0.0
    strips = strips[~sides(strips).repeats & (lengths(strips) > _LEAST_MISSED_M)]
    is_held = is_near(shapely.points(strips[:, :4].reshape(-1, 2)), walls, 0.15).reshape(-1, 2)
    leads_away = share_near(lines(strips), walls, 0.8) < 0.7
    # One that is held at only one end counts half.
    return float(lengths(strips) @ (is_held.mean(axis=1) * leads_away))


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


def _flag(layer: str, material: str) -> str:
    return f"--materials {shlex.quote(f'{layer}={material}')}"
