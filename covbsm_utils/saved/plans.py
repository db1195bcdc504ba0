"""The project's own plan file: JSON that keeps everything in a `FloorPlan`."""

import base64
import io
import json
import math
import warnings
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.geometry import mapping, shape

from covbsm_utils.building.backdrop import DETAILED_PX, Backdrop
from covbsm_utils.building.floorplan import ENDS, FloorPlan, Source
from covbsm_utils.building.materials import Layer, Material
from covbsm_utils.errors import InputError
from covbsm_utils.files import PathLike, read_text

FORMAT = "covbsm-plan"
# Version 2 added the rooms, the backdrop and the doubts of the source, all optional.
FORMAT_VERSION = 2


def plan_record(plan: FloorPlan) -> dict[str, Any]:
    """The plan as plain values that JSON can hold."""
    plan = plan.snapshot()
    backdrop = plan.backdrop and plan.backdrop.around(plan.area, plan.walls[ENDS].to_numpy())
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "source": asdict(plan.source),
        "area": mapping(plan.area),
        # Built-in materials too, so that a file means the same whatever later releases assume.
        "materials": {name: material_record(value) for name, value in plan.materials.items()},
        "rooms": [
            {"name": name, "geometry": mapping(geometry)}
            for name, geometry in plan.room_labels.itertuples(index=False)
        ],
        "backdrop": _backdrop_record(backdrop) if backdrop else None,
        "walls": [
            {key: value for key, value in wall.items() if key == "material" or math.isfinite(value)}
            for wall in plan.walls.to_dict("records")
        ],
    }


def plan_from_record(record: Any) -> FloorPlan:
    """The reverse of `plan_record`."""
    try:
        if record.get("format") != FORMAT:
            raise InputError(f'It is not a saved plan: it lacks "format": "{FORMAT}".')
        check_version(record["format_version"], FORMAT_VERSION)
        return FloorPlan(
            pd.DataFrame(record["walls"]),
            shape(record["area"]) if record.get("area") else None,
            materials={
                name: material_from_record(value)
                for name, value in record.get("materials", {}).items()
            },
            source=Source(**{k: _lists_to_tuples(v) for k, v in record.get("source", {}).items()}),
            rooms=[
                (room | {"geometry": shape(room["geometry"])}) for room in record.get("rooms", ())
            ],
            backdrop=_backdrop_from_record(record["backdrop"]) if record.get("backdrop") else None,
        )
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"The entry {error} is missing. Save the plan again.") from error
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as e:
        raise InputError(f"The saved plan is damaged ({e}). Save it again.") from e


def _backdrop_record(backdrop: Backdrop) -> dict[str, Any]:
    from PIL import Image

    (pixels, matrix), png = backdrop.detailed_picture(), io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG")
    return {"matrix": matrix.tolist(), "png": base64.b64encode(png.getvalue()).decode()}


def _backdrop_from_record(record: dict[str, Any]) -> Backdrop:
    from PIL import Image

    matrix = np.array(record["matrix"], float).reshape(2, 3)
    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(io.BytesIO(base64.b64decode(record["png"])), formats=["PNG"])
        if max(image.size) > DETAILED_PX or not np.isfinite(matrix).all():
            raise ValueError("its backdrop is too large")
        return Backdrop(np.asarray(image.convert("L")), matrix)
    except (OSError, SyntaxError, Image.DecompressionBombError):
        raise ValueError("its backdrop is no picture") from None


def check_version(found: object, newest: int) -> None:
    """Refuse a format version that this release does not know."""
    if not isinstance(found, int | float):
        raise InputError(f"Its format_version is {found!r}. Make that a number, or save it again.")
    if found not in range(1, newest + 1):
        raise InputError(
            f"It has format version {found!r}, and this release reads up to {newest}. "
            "Upgrade covbsm_utils to open a newer file."
        )


def material_record(material: Material) -> dict[str, Any]:
    layers = [
        asdict(layer) | {"permittivity": [layer.permittivity.real, layer.permittivity.imag]}
        for layer in material.layers
    ]
    blocks = math.isinf(material.flat_loss_db)
    return {"layers": layers, "flat_loss_db": "inf" if blocks else material.flat_loss_db}


def material_from_record(record: dict[str, Any]) -> Material:
    layers = (
        Layer(**layer | {"permittivity": complex(*layer["permittivity"])})
        for layer in record.get("layers", ())
    )
    return Material(tuple(layers), float(record.get("flat_loss_db", 0)))


def plan_json(plan: FloorPlan) -> str:
    """The file's text, with a line for each wall so that it can be edited and compared."""
    record = plan_record(plan)
    walls = ",\n  ".join(json.dumps(wall, ensure_ascii=False) for wall in record.pop("walls"))
    head = "".join(f' "{k}": {json.dumps(v, ensure_ascii=False)},\n' for k, v in record.items())
    return f'{{\n{head} "walls": [\n  {walls}\n ]\n}}\n'


def read_saved(path: PathLike) -> FloorPlan:
    """Open what `FloorPlan.save` wrote as JSON."""
    text = read_text(path)
    try:
        return plan_from_record(json.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Save the plan again.") from None


def _lists_to_tuples(value: Any) -> Any:
    return tuple(map(_lists_to_tuples, value)) if isinstance(value, list) else value
