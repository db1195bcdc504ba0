"""The list of beacons, as beacons.csv has it."""

import pandas as pd

from covbsm_utils.building.floors import has_levels
from covbsm_utils.planning.deployment import Deployment


def beacon_list(deployment: Deployment) -> pd.DataFrame:
    """Each beacon's id, x, y, z and any level, and then the columns of the user's own list."""
    level = ["level"] * has_levels(deployment.model.plan)
    table = deployment.beacons[["id", "x", "y", "z", *level]].round(9).reset_index(drop=True)
    own = deployment.site_details.rename(columns={name: f"{name} (your list)" for name in table})
    return pd.concat([table, own], axis=1)
