"""One step in an editor's history, and how a draft holds it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_app.widgets import plan_edits
from covbsm_io.walls.plausibility import checked
from covbsm_utils.building.floorplan import FloorPlan, with_changes
from covbsm_utils.saved.plans import plan_from_record, plan_record


@dataclass(frozen=True)
class Step:
    """The plan after an edit.

    `scene` has a new number whenever the browser's view must change. `scale` is the product of
    the factors by which the plan was scaled. `floors` are the outlines of the views to stack.
    """

    plan: FloorPlan
    area_follows: bool
    scene: int = 0
    scale: float = 1.0
    floors: tuple[BaseGeometry, ...] = ()

    @cached_property
    def floor_plans(self) -> list[FloorPlan]:
        """What lies in each of `floors`."""
        plans = (plan_edits.crop(self.plan, own, self.area_follows) for own in self.floors)
        return [checked(plan_edits.as_one_view(plan)) for plan in plans]

    def record(self) -> dict[str, Any]:
        """Plain values. Of the backdrop, which may be large, only the place is among them."""
        backdrop = self.plan.backdrop
        return {
            "plan": plan_record(with_changes(self.plan, backdrop=None)),
            "backdrop": backdrop and backdrop.corners().tolist(),
            "area_follows": bool(self.area_follows),
            "scale": self.scale,
            "floors": [floor.wkt for floor in self.floors],
        }

    def continued(self, record: dict[str, Any], scene: int) -> "Step":
        """The later step of which this is the `record`."""
        backdrop = self.plan.backdrop
        if backdrop and record["backdrop"]:
            shown = shapely.Polygon(record["backdrop"]).buffer(-1e-6, join_style="mitre")
            backdrop = backdrop.scaled(record["scale"] / self.scale).cropped(shown)
        plan = with_changes(plan_from_record(record["plan"]), backdrop=backdrop)
        floors = tuple(shapely.from_wkt(floor) for floor in record["floors"])
        return Step(plan, record["area_follows"], scene, record["scale"], floors)
