"""Lists of sites: outlets, or beacons that are already installed."""

import os
import pkgutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covbsm_io.cells import DEGREES, METRES
from covbsm_io.coordinates import to_plan_metres
from covbsm_io.readers import is_home
from covbsm_io.tables.table import Table, clean_text, read_table, split_heading
from covbsm_utils.building.floorplan import FloorPlan, Source
from covbsm_utils.building.floors import Building, canonical_level, footprint
from covbsm_utils.building.sites import with_ids_by_level
from covbsm_utils.errors import InputError, warn
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Floats
from covbsm_utils.progress import progress
from covbsm_utils.text import format_list

_DEGREES = {"x": ["longitude", "lon", "lng", "long"], "y": ["latitude", "lat"]}
XY = {"x": ["easting", "east", *_DEGREES["x"]], "y": ["northing", "north", *_DEGREES["y"]]}
Z = {"z": ["height", "mounting height", "höhe", "hoehe", "hauteur", "altura"]}
_SITE_WORDS = ["site", "outlet", "socket", "beacon", "anchor", "ap", "point"]
IDS = [
    *(f"{kind} {word}" for word in ["id", "name", "no", "number"] for kind in _SITE_WORDS),
    *("name", "label", "mac", "mac address", "bssid", "tag", "ref", "no", "nr", "number"),
    *_SITE_WORDS,
]
GIVE_POSITIONS = (
    "Give a second file of time, x and y, such as the taps.csv that walk.html saves, as positions "
    "(--positions)."
)
FLOORS = ["level", "storey", "story", "etage", "geschoss"]


class _SharedDict(dict[str, Any]):
    """A dict for `attrs` that is never copied: pandas would deep-copy it in every operation."""

    def __deepcopy__(self, memo: object) -> "_SharedDict":
        return self


@progress("Reading the sites")
def read_sites(
    path: PathLike, *, units: str | None = None, plan: FloorPlan | Building | None = None
) -> pd.DataFrame:
    """Read a list of sites, such as power outlets or installed beacons.

    Common column names, delimiters, decimal commas and units are recognized. Rows without a
    position are skipped, with an `InputWarning`.

    Args:
        path: A CSV or xlsx file with the columns x and y, and optionally id and z. Or an
            OpenIntent file (.zip, .json), whose access points are read; or the file of a home
            (ESPresense's config.yaml, BPS's bpsdata.txt), whose fixed nodes are.
        units: The unit of columns whose heading has none, such as "mm". By default, metres.
        plan: The `FloorPlan` or `Building` of the sites. With it, they may also be in the unit of
            its drawing, or in longitude and latitude if the plan was. If it is one level of a
            file, the sites of other levels are left out.

    Returns:
        A table of id (text), x, y and, if the file has heights, z, in metres, and with level if it
        has floors. Sites without an id are numbered.
        ``.attrs["rows"]`` maps each id to its row in the file.
        ``.attrs["columns"]`` has the file's other columns: for each heading, a dict from id to
        text.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.read_sites(cb.example_file("office_outlets.csv")).head(2)
            id      x     y
        0  P01   4.25  0.12
        1  P02  12.75  0.12
    """
    if isinstance(path, str | os.PathLike):
        level = plan.source.level if isinstance(plan, FloorPlan) else None
        if is_home(file := Path(path)):
            return _listed_in("homes.nodes:read_nodes", file, level)
        if file.suffix.lower() in (".zip", ".json"):
            return _listed_in("openintent.sites:read_access_points", file, level)
    table = read_table(path, XY, {"id": IDS, **Z, "floor": FLOORS})
    placed = (table.text("x") != "") | (table.text("y") != "")
    if not placed.any():
        raise InputError(f"{table.name} has no sites under its header. Add a row for each.")
    if not placed.all():
        table.warn_skipped(~placed, "x or y")
        table = table.where(placed)
    if isinstance(plan, FloorPlan) and plan.source.level is not None:
        table = _on_level(table, plan.source.level)
    sites = pd.DataFrame(coordinates(table, units, footprint(plan)))
    id_column = _id_column(table)
    sites.insert(0, "id", pd.Series(_ids(table, id_column), dtype=str))
    if "floor" in table and (table.text("floor") != "").any():
        sites = with_ids_by_level(sites.assign(level=pd.Series(table.text("floor"), dtype=str)))
    _warn_about_duplicates(table, sites)
    new = ~sites.duplicated().to_numpy()
    sites = sites[new].reset_index(drop=True)
    sites["id"] = _make_unique(list(sites["id"]))
    sites.attrs["rows"] = _SharedDict(zip(sites["id"], table.rows[new].tolist(), strict=True))
    sites.attrs["columns"] = _other_columns(table.where(new), id_column, list(sites["id"]))
    return sites


def _listed_in(reader: str, file: Path, level: str | None) -> pd.DataFrame:
    """The sites in a building's own file: those on `level`, if that is one of its floors."""
    # Named as text, like the readers of plans, which build on this folder.
    found = pkgutil.resolve_name(f"covbsm_io.{reader}")(file, level)
    if repeated := list(found["id"][found["id"].duplicated()].unique()):
        message = (
            f"a name is repeated: {format_list(repeated)}. The repeats get (2), (3) and so on."
        )
        warn(f"{file.name}: {message}")
    ids = _make_unique(list(found["id"]))
    sites = found.filter(["id", *"xyz", "level"]).assign(id=ids).reset_index(drop=True)
    sites.attrs["rows"] = _SharedDict(zip(ids, found.index.tolist(), strict=True))
    sites.attrs["columns"] = _SharedDict(
        (name, dict(zip(ids, found[name], strict=True))) for name in found if name not in sites
    )
    return sites


def _on_level(table: Table, level: str) -> Table:
    """The rows of one level, if the table has that and others."""
    if "floor" not in table:
        return table
    texts = table.text("floor")
    same = [text for text in set(texts) if canonical_level(text) == canonical_level(level)]
    if not same or (is_here := np.isin(texts, [*same, ""])).all():
        return table
    table.warn(f"{(~is_here).sum():,} rows are not on level {level}, and were left out.")
    return table.where(is_here)


def _other_columns(table: Table, id_column: int | None, ids: list[str]) -> _SharedDict:
    """The named columns that gave neither id nor position, each as a dict from id to text."""
    used = {id_column, *(table.columns.get(name) for name in (*"xyz", "floor"))}
    # A first column can serve as the id and still be one part of what a beacon sends.
    used -= set(table.find(["uuid", "major", "minor", "namespace", "instance"]))
    others = [n for n, heading in enumerate(table.header) if heading and n not in used]
    headings = _make_unique([clean_text(table.heading(column)) for column in others])
    return _SharedDict(
        (heading, dict(zip(ids, table.text(column), strict=True)))
        for heading, column in zip(headings, others, strict=True)
    )


def coordinates(
    table: Table, units: str | None, plan: FloorPlan | None, blank: bool = False
) -> dict[str, Floats]:
    """A table's x, y and, if it has any, z, in metres. With `blank`, x and y may be missing."""
    name, unit = split_heading(table.heading("x"))
    if unit in DEGREES or name in _DEGREES["x"]:
        xy = table.numbers("x", "y", blank=blank, units=DEGREES)
        if not (np.abs(xy) > 360).any():  # Some data sets call projected metres "longitude".
            if plan is None or plan.source.projection is None:
                for_a_log = f" A phone's GPS is too coarse indoors. {GIVE_POSITIONS}"
                raise InputError(
                    f"{table.name} is in degrees. Give it in the plan's metres, or pass as plan= "
                    f"a plan that was read from a file in degrees.{for_a_log * ('time' in table)}"
                )
            placed = to_plan_metres(Source(projection=plan.source.projection), xy)
            xy = np.where(np.isnan(xy), np.nan, placed)
            table.refuse(np.isinf(xy).any(axis=1), "y", "That is far from the plan.")
    else:
        xy = table.metres("x", "y", units=units, blank=blank)
        if (
            plan
            and not unit
            and not units
            and (fitted := _in_drawing_units(table, xy, plan)) is not None
        ):
            xy, unit = fitted, plan.source.units
    found = {"x": xy[:, 0], "y": xy[:, 1]}
    if "z" in table:
        inherited = unit if unit in METRES else units
        z = table.metres("z", units=inherited, blank=True)[:, 0]
        if not np.isnan(z).all():
            # If x and y are in millimetres, heights may be in millimetres or in metres.
            highest = np.nanmax(np.abs(z))
            if not table.unit("z", METRES) and (highest > 100 or (inherited and highest < 0.1)):
                table.refuse(np.abs(z) > 0, "z", "Give the height above the floor, as in 'z (m)'.")
            found["z"] = z
    return found


def _in_drawing_units(table: Table, xy: Floats, plan: FloorPlan) -> Floats | None:
    """Unitless positions read in the drawing's unit, if that puts them on the plan."""
    source = plan.source
    try:
        other = to_plan_metres(source, xy)
    except InputError:
        return None
    low, high = np.reshape(plan.area.bounds, (2, 2))
    before, after = (((p > low - 2) & (p < high + 2)).all(axis=1).mean() for p in (xy, other))
    if after <= 0.5 or (before > 0.5 and not source.projection):
        return None
    table.warn(f"x and y have no unit, and were read in the plan's unit ({source.units}).")
    return other


def _id_column(table: Table) -> int | None:
    """The position of the column with the ids, if there is one."""
    if "id" in table:
        return table.columns["id"]
    # A first column that nothing else claims holds the names, whatever it is called.
    named = 0 not in table.columns.values() and split_heading(table.heading(0))[0]
    return 0 if named and len(set(table.text(0))) == len(table) else None


def _ids(table: Table, column: int | None) -> list[str]:
    """Each row's id: from its column, or else by counting."""
    if column is None:
        return [str(number) for number in range(1, len(table) + 1)]
    return [text or f"row {row}" for text, row in zip(table.text(column), table.rows, strict=True)]


def _warn_about_duplicates(table: Table, sites: pd.DataFrame) -> None:
    """Warn about repeated positions and repeated ids."""

    def repeats(keys: pd.DataFrame) -> str:
        again = keys[keys.duplicated(keep=False)]
        groups = again.groupby(list(keys), sort=False, dropna=False).ngroup()
        rows = pd.Series(table.rows[again.index]).groupby(groups.to_numpy())
        return format_list(f"({format_list(group)})" for _, group in rows)

    if rows := repeats(sites.drop(columns="id").round(3)):
        table.warn(f"several sites are at one place, in rows {rows}. Check their positions.")
    if rows := repeats(sites.drop_duplicates()[["id"]]):
        table.warn(f"an id is repeated in rows {rows}. The repeats get (2), (3) and so on.")


def _make_unique(ids: list[str]) -> list[str]:
    """Add (2), (3) and so on to repeated ids."""
    used_ids = set(ids)
    counts: dict[str, int] = {}
    for position, name in enumerate(ids):
        counts[name] = counts.get(name, 0) + 1
        if counts[name] > 1:
            while f"{name} ({counts[name]})" in used_ids:
                counts[name] += 1
            ids[position] = f"{name} ({counts[name]})"
            used_ids.add(ids[position])
    return ids
