"""The bill of materials: what to buy, what it costs, and how long the batteries last."""

import math
from dataclasses import dataclass
from typing import Any

from covbsm_app.exports.identities import LARGEST_MAJOR, checked_uuid
from covbsm_utils.errors import check_float, check_int
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.propagation.calibrated_radio import calibration_of
from covbsm_utils.propagation.radio import USUAL_INTERVAL_MS, as_radio

# From Nordic's nRF52832 Product Specification 1.1, "Current consumption: Radio".
_AT_0_DBM_MA, _LEAST_MA = 7.1, 4.1
# Assumed: three packets and waking up, the current between them, and what a cell really gives.
_AWAKE_MS, _ASLEEP_MA, _USABLE_SHARE = 2.0, 0.003, 0.7
_SHELF_LIFE_MONTHS, _HOURS_A_MONTH = 120, 730.5
BATTERY_ASSUMPTIONS = (
    f"The battery life is calculated, not measured. It takes {_AT_0_DBM_MA} mA at 0 dBm and "
    f"{_LEAST_MA} mA at -40 dBm from Nordic's data sheet for the nRF52832, a common beacon chip. "
    f"It assumes that current for {_AWAKE_MS:g} ms in each interval, {1000 * _ASLEEP_MA:g} µA "
    f"otherwise, {_USABLE_SHARE:.0%} of the capacity, and room temperature. Sensors, lights or a "
    "second kind of packet shorten it, so prefer the maker's figure."
)


@dataclass(frozen=True)
class Quote:
    """What a quote needs beyond the plan.

    Args:
        uuid: The iBeacon UUID of all new beacons.
        major: Their major. In a building it is that of the lowest floor, and rises by one a floor.
        price: What one beacon costs, in any currency.
        spare_stock: How many more to buy for the shelf, as a share of the new ones.
        battery_mah: The capacity of a beacon's battery. The default is that of a CR2477 cell.
    """

    uuid: str | None = None
    major: int | None = None
    price: float | None = None
    spare_stock: float = 0.1
    battery_mah: float = 1000.0

    def __post_init__(self) -> None:
        if self.uuid is not None:
            object.__setattr__(self, "uuid", checked_uuid(self.uuid))
        if self.major is not None:
            object.__setattr__(self, "major", check_int("The major", self.major, 0, LARGEST_MAJOR))
        if self.price is not None:
            object.__setattr__(self, "price", check_float("The price", self.price, 0, 1e12))
        check_float("The spare stock (a share: 0.1 is 10%)", self.spare_stock, 0, 1)
        check_float("The battery's capacity in mAh", self.battery_mah, 10, 1e6)


def bill_of_materials(deployment: Deployment, quote: Quote) -> dict[str, Any]:
    """The quantities, the cost and the battery life, as summary.json has them."""
    radio = as_radio(deployment.model.radio)
    new = int((~deployment.beacons["id"].isin(deployment.installed)).sum())
    spare = math.ceil(round(new * quote.spare_stock, 9))
    # A calibration has measured the losses at whatever interval the beacons had on its walk.
    interval_ms = radio.interval_ms or (None if calibration_of(radio) else USUAL_INTERVAL_MS)
    months = battery_months(quote.battery_mah, radio.tx_power_dbm, interval_ms or USUAL_INTERVAL_MS)
    return {
        "new_beacons": new,
        "spare_stock": spare,
        "to_buy": new + spare,
        "price": quote.price,
        "cost": None if quote.price is None else round(quote.price * (new + spare), 2),
        "interval_ms": interval_ms,
        "battery_mah": float(quote.battery_mah),
        "battery_months": round(months, 1),
    }


def battery_months(capacity_mah: float, tx_power_dbm: float, interval_ms: float) -> float:
    """How long a beacon runs. What the power adds to the current goes with its amplitude."""
    sending_ma = _LEAST_MA + (_AT_0_DBM_MA - _LEAST_MA) * 10 ** (tx_power_dbm / 20)
    mean_ma = _ASLEEP_MA + sending_ma * _AWAKE_MS / interval_ms
    return min(_USABLE_SHARE * capacity_mah / mean_ma / _HOURS_A_MONTH, _SHELF_LIFE_MONTHS)
