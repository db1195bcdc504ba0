"""The project's own file for a building: JSON with a saved plan for each floor."""

import json
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry import mapping, shape

from covbsm_utils.building.floors import Building
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike, read_text, write_files
from covbsm_utils.saved.plans import (
    check_version,
    material_from_record,
    material_record,
    plan_from_record,
    plan_record,
)

FORMAT = "covbsm-building"
FORMAT_VERSION = 1


def building_record(building: Building) -> dict[str, Any]:
    """The building as plain values that JSON can hold."""
    building = building.snapshot()
    floors = [
        {
            "level": level,
            "height": building.heights[level],
            "slab": material_record(building.slabs[level]) if number else None,
            "openings": mapping(building.openings[level]) if number else None,
            "plan": plan_record(plan),
        }
        for number, (level, plan) in enumerate(building.floors.items())
    ]
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "name": building.name,
        "floors": floors,
    }


def building_from_record(record: Any) -> Building:
    """The reverse of `building_record`."""
    try:
        if record.get("format") != FORMAT:
            raise InputError(f'It is not a saved building: it lacks "format": "{FORMAT}".')
        check_version(record["format_version"], FORMAT_VERSION)
        floors = {own["level"]: own for own in record["floors"]}
        if len(floors) < len(record["floors"]):
            raise ValueError("two floors have the same level")
        upper = list(floors.items())[1:]
        return Building(
            {level: plan_from_record(own["plan"]) for level, own in floors.items()},
            {level: own["height"] for level, own in floors.items()},
            {level: material_from_record(own["slab"]) for level, own in upper},
            openings={level: shape(own["openings"]) for level, own in upper},
            name=str(record["name"]),
        )
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"The entry {error} is missing. Save the building again.") from error
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as e:
        raise InputError(f"The saved building is damaged ({e}). Save it again.") from e


def building_json(building: Building) -> str:
    """The file's text, with a line for each floor."""
    record = building_record(building)
    floors = ",\n  ".join(json.dumps(own, ensure_ascii=False) for own in record.pop("floors"))
    head = "".join(f' "{k}": {json.dumps(v, ensure_ascii=False)},\n' for k, v in record.items())
    return f'{{\n{head} "floors": [\n  {floors}\n ]\n}}\n'


def save_building(building: Building, path: PathLike) -> None:
    if (file := Path(path)).suffix.lower() != ".json":
        raise InputError(f"{file}: a building is saved as .json.")
    write_files({file: building_json(building)})


def read_saved(file: Path) -> Building:
    """Open what `Building.save` wrote."""
    text = read_text(file)
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON ({error}). Save the building again.") from None
    return building_from_record(record)
