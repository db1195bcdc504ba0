"""What an OpenIntent wall is made of: the loss that the file states, or else a guess."""

import math
import re
from dataclasses import dataclass

from covbsm_io.openintent.file import Record, name_of, optional
from covbsm_io.walls.layers import DEFAULT_MATERIAL, guess_role
from covbsm_utils.building.materials import MATERIALS, Material
from covbsm_utils.saved.plans import material_from_record

# OpenIntent has no number for a wall that lets nothing through.
_MOST_LOSS_DB = 100.0
# Wi-Fi planners' names for walls, as far as they are not also those of a drawing's layers.
_PLANNERS_NAMES = {
    "dry wall|cubicle": "plasterboard",
    "elevator|metal door ?/ ?wall": "metal",
}


@dataclass(frozen=True)
class WallType:
    """A wall's material with its name, and its columns in a table of walls.

    `basis` is "stated", "guessed" from the name, or "assumed" where the name says nothing.
    """

    name: str
    material: Material
    basis: str
    thickness: float
    bottom: float
    top: float


def stated_loss_db(material: Material) -> float:
    """The one number that an export gives for a material: its loss head-on, at 2.44 GHz."""
    return round(min(max(float(material.loss_db()), 0), _MOST_LOSS_DB), 2)


def wall_type(name: str, record: Record, segment: Record, ceiling_m: float) -> WallType:
    """A wall's type. What the material's `record` leaves out is taken from the wall's `segment`."""

    def size(key: str, own_key: str) -> float:
        found = (optional(record, key), optional(segment, own_key))
        return next((value for value in found if value > 0), math.nan)

    thickness, top = size("thickness_m", "thickness"), size("top_height", "height")
    bottom = size("bottom_height", "bottom_height")
    flat_db, per_m_db = attenuation(record)
    loss_db = flat_db if flat_db > 0 or math.isnan(per_m_db * thickness) else per_m_db * thickness
    if own := record.get("covbsm_material"):
        material = material_from_record(own)
        # If the loss was edited after the export, the edit holds.
        if math.isclose(stated_loss_db(material.with_thickness(thickness)), loss_db, abs_tol=0.02):
            is_usual = own["has_usual_thickness"]
            is_usual &= math.isnan(thickness) or math.isclose(thickness, material.thickness_m)
            thickness = math.nan if is_usual else thickness
            return WallType(name_of(own["name"]), material, "stated", thickness, bottom, top)
    # A planner gives a wall of full height that of the ceiling. No link passes over it.
    top = math.inf if top >= ceiling_m - 1e-3 else top
    if math.isnan(loss_db) or (loss_db == 0 and per_m_db > 0):
        return WallType(name, *_guess(name, record), thickness, bottom, top)
    if not flat_db > 0 and loss_db > 0 and not optional(record, "thickness_m") > 0:
        name = f"{name}, {thickness:.12g} m thick"
    return WallType(name, Material(flat_loss_db=loss_db), "stated", thickness, bottom, top)


def attenuation(record: Record) -> tuple[float, float]:
    """A material's loss in dB, and its loss in dB for each metre. Either may be NaN."""
    rf = record.get("rf_properties") or {}
    losses = optional(rf, "attenuation_flat"), optional(rf, "attenuation_per_m")
    if any(loss < 0 for loss in losses):
        raise ValueError(f"the attenuation of {record.get('name')!r} is below 0")
    return losses


def _guess(name: str, record: Record) -> tuple[Material, str]:
    known = [own for words, own in _PLANNERS_NAMES.items() if re.search(words, name.lower())]
    itu = name_of(record.get("itu_material_type")).upper().removeprefix("ITU_R_")
    for text in (*known, name, itu, f"wall of {name}"):
        role = guess_role(text)
        if role.material and role.basis == "guessed":
            return role.material, "guessed"
    return MATERIALS[DEFAULT_MATERIAL], "assumed"
