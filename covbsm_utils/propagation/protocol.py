"""What a propagation model has to provide."""

import contextlib
import copy
import math
from typing import Any, Protocol, TypeVar

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.building.floors import Building, floors_of, has_levels
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Positions
from covbsm_utils.propagation.radio import Radio

Place_co = TypeVar("Place_co", bound=FloorPlan | Building, covariant=True)
# A larger array, such as a ray tracer's maps, is shared with a model's copy.
_MOST_BYTES_COPIED = 20_000_000


class ModelOf(Protocol[Place_co]):
    """A propagation model is any object with `plan`, `radio` and `rssi`.

    What a calibration learns about the phones and the noise is part of the `radio`. So a wrapper
    around a calibrated model keeps all of it by passing on that radio.

    The one optional method is ``reach_m(weakest_dbm)``, a distance beyond which the power never
    exceeds that level. With it, a large plan is computed piece by piece, which is faster.
    """

    @property
    def plan(self) -> Place_co: ...

    @property
    def radio(self) -> Radio: ...

    def rssi(self, beacons: Positions, points: Positions) -> Floats:
        """The dBm from each beacon (rows) at each point (columns); -inf where nothing arrives.

        In a building, the z in a row of x, y, z counts from the lowest floor.
        """
        ...


# The searches and the estimators work on one floor at a time: see `on_floor.floor_models`.
Model = ModelOf[FloorPlan]
AnyModel = ModelOf[Any]


def check_model(model: Any, or_building: bool = False) -> None:
    """Raise an `InputError` unless `model` is a propagation model of one floor, or of more."""
    if not all(hasattr(model, name) for name in ("plan", "radio", "rssi")):
        raise InputError(
            "A model needs plan, radio and rssi(beacons, points), as MultiWall(plan) has; "
            f"this is a {type(model).__name__}."
        )
    if not or_building and has_levels(model.plan):
        raise InputError(
            "This works on one floor, and the model is of a building. Make a model of one of "
            "building.floors, or use the model of one of deployment.floors."
        )


def reach_m(model: Any, weakest_dbm: float) -> float:
    """How far a beacon can exceed `weakest_dbm`; infinite for a model that does not say.

    A `reach_m` holds for the `rssi` that it was written for. So one that is inherited from above
    a subclass's own `rssi`, or passed on by a wrapper's ``__getattr__``, says nothing.
    """
    for owner in (model, *type(model).__mro__):
        own = getattr(owner, "__dict__", {})
        if "reach_m" in own:
            return model.reach_m(weakest_dbm)
        if "rssi" in own:
            break
    return math.inf


def copy_of_model(model: AnyModel) -> AnyModel:
    """A copy that later changes of the model's attributes do not reach. The plan is shared."""
    own = getattr(model, "__dict__", {})
    large = [value for value in own.values() if getattr(value, "nbytes", 0) > _MOST_BYTES_COPIED]
    shared = [model.plan, *floors_of(model.plan).values(), *large]
    with contextlib.suppress(Exception):
        return copy.deepcopy(model, {id(value): value for value in shared})
    # It holds something that cannot be copied, such as a lock or an open file.
    with contextlib.suppress(TypeError):
        other = object.__new__(type(model))
        vars(other).update(own)
        return other
    return model
